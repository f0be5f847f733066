#: needs web openssl
#: settings broker: {allowNetworks: [127.0.0.0/8]}
#: replace https://crm.example => $WEB
#: replace crm.example => 127.0.0.1
#: replace https://keywell.example => $KEYWELL_ADDR
#: file cacheFor: 60s => broker.yaml
openssl req -x509 -newkey ed25519 -nodes -subj /CN=broker -keyout key.pem -out cert.pem

#: after /v1/fetch-data
grep '"status":200.*/people/42.*Bearer <redacted>' "$OUTPUT"
