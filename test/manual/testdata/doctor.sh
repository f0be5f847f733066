#: replace /var/lib/keywell => $DATA
echo "$ROOT_KEY" >root.key
