#: replace 03:12 => $THEN
#: replace 03:00 => $THEN
echo '{"type": "object"}' >retry.json
echo 'mail: {host: mail.internal, password: hunter2}' >application.yml

# The page's times become one at which this server had its data.
#: before --at 03:12
sleep 1
THEN=$(date +%T)
