#: needs postgres
#: settings broker: {allowNetworks: [127.0.0.0/8]}
#: replace db.example => $PGHOST --port $PGPORT
psql "$POSTGRES" -c "CREATE ROLE app LOGIN PASSWORD 'hunter2'" -c 'CREATE DATABASE orders OWNER app'
