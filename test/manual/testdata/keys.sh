#: needs vault
#: file rootKeyService: => keywell.yaml
#: replace https://vault.example:8200 => $VAULT
#: replace key: keywell => key: root
cp "$VAULT_TOKEN_FILE" "$ROOT/run/vault.token"
keywell tenant create acme
keywell secret put db/main password=hunter2 --tenant acme

#: after keywell keygen
grep ^wrapped: root.key
