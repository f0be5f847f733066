#: needs web
#: settings sinks: [{name: ops, type: webhook, url: "$WEB", signingKeyFile: "$WEB_KEY_FILE"}]
for n in 1 2 3 4; do
	keywell config set --scope env=prod db.pool=$n
	keywell secret put db/main password=password-$n
done
