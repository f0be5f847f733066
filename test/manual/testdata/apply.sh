#: needs git
#: foreign scope: env=prod => a bundle in the full form
#: foreign secrets: => a secrets file
#: file scope: env=prod => billing.keywell.yaml
#: file secrets: => secrets.yaml
keywell config set --scope global db.pool=10
echo '{"type": "object"}' >retry.json
keywell schema put retry --schema retry.json
git init
git -c user.name=test -c user.email=test@example.com commit --allow-empty -m 'Add billing'

#: after keywell config export
mv billing.keywell.yaml secrets.yaml config/
mkdir certs
echo certificate >certs/db.pem
export DB_PASSWORD=hunter2
