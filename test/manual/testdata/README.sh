#: needs go
#: skip make test => It runs this test.
#: exits --rollout 10,50,100 => 1
cd "$REPO"

#: before keywell secret put db password=second
keywell secret put db password=first
keywell config set --scope service=web db.pool=10 db.password=kvref://self/db
for i in 0 1 2 3 4 5 6 7 8 9; do
	keywell run --service web --instance "web-$i" -- sh -c '[ "$DB_POOL" -gt 0 ] && exec sleep 600' &
done
eventually '[ "$(keywell consumers | grep -c " current ")" = 10 ]'
