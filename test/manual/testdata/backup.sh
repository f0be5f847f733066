keywell secret put db/main password=hunter2
echo "$ROOT_KEY" >root.key
