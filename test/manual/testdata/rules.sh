echo '{"type": "integer", "minimum": 1}' >pool.json
echo '{"type": "object", "required": ["attempts"]}' >retry.json
keywell tenant create acme --edition pro
keywell config set --scope global maxUsers=50
keywell config set --scope tenant=acme maxUsers=500

#: before keywell explain
keywell tenant set acme --edition free
#: after keywell explain
grep '^wins  *global' "$OUTPUT"
