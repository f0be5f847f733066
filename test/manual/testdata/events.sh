#: needs web
#: settings sinks: [{name: ops, type: webhook, url: "$WEB", signingKeyFile: "$WEB_KEY_FILE"}]
#: replace --after 800 => --after 1
#: replace after=800 => after=1
#: serves keywell events => db/main
#: serves /v1/events/stream => db/main
keywell secret put db/main password=first
keywell secret put db/main password=second
