#: needs vault
#: settings vaults: [{name: corp, type: hashicorp, address: "$VAULT", tokenFile: "$VAULT_TOKEN_FILE", grants: {default: [legacy/]}}]
keywell tenant create acme
for entry in db old-db old-api; do
	curl -H "X-Vault-Token: $(cat "$VAULT_TOKEN_FILE")" "$VAULT/v1/secret/data/legacy/$entry" -d '{"data": {"password": "hunter2"}}'
done

#: after kvref://corp/legacy/db
keywell resolve --secrets | grep hunter2
