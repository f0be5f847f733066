# The source of the copy is a second Keywell, which speaks Vault's protocol.
#: needs other
#: skip vault kv put => Vault's command line is not installed.
#: replace https://vault.example:8200 => $OTHER
#: replace VAULT_TOKEN=… => VAULT_TOKEN=$OTHER_TOKEN
KEYWELL_ADDR=$OTHER KEYWELL_TOKEN=$OTHER_TOKEN keywell secret put app/db password=hunter2

#: after keywell migrate vault
grep '1 version of 1 secret' "$OUTPUT"
