echo 'db: {pool: 10, password: hunter2}' >application.yml
echo 'gateway: {token: hunter3}' >billing.yml

#: after /spring/billing/prod
grep 'hunter2.*hunter3' "$OUTPUT"
