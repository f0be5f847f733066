#: needs postgres
#: settings broker: {allowNetworks: [127.0.0.0/8]}
#: replace db.example => $PGHOST --port $PGPORT
#: file CREATE ROLE => roles.sql
sed -e '/orders_a/s/…/typed-1/' -e '/rotator/s/…/typed-2/' roles.sql | psql "$POSTGRES" -v ON_ERROR_STOP=1
psql "$POSTGRES" -c 'CREATE DATABASE orders OWNER orders'

#: after keywell secret rotate
PGPASSWORD=$(keywell secret get orders-db --field password) psql -U orders_b orders -c 'SELECT 1'
