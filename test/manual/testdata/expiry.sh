#: needs vault
#: settings vaults: [{name: corp, type: hashicorp, address: "$VAULT", tokenFile: "$VAULT_TOKEN_FILE"}]
keywell secret put db/main password=hunter2
keywell config set --scope global db.password=kvref://self/db/main
