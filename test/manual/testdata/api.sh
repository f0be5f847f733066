echo 'db: {pool: 10}' >app.yml
