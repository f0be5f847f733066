#!/bin/sh
# Shows a password that reaches ten running programs, and a bad change that stops
# after the first. It needs keywell on the PATH, and leaves nothing behind.
set -eu

HOME=$(mktemp -d)
export HOME XDG_CONFIG_HOME="$HOME"
unset KEYWELL_ADDR KEYWELL_TOKEN KEYWELL_TOKEN_FILE KEYWELL_TENANT
programs='' server=''
# shellcheck disable=SC2086 # a list of process ids
trap 'kill $programs $server 2>/dev/null; wait; rm -rf "$HOME"' EXIT
trap 'exit 130' INT TERM

show() {
	echo "\$ $*"
	"$@" 2>&1
}

# await runs a command until it succeeds, for up to a minute.
await() {
	tries=600
	until "$@" >/dev/null 2>&1; do
		[ $((tries -= 1)) -gt 0 ] || { cat "$HOME/log" >&2; exit 1; }
		sleep 0.1
	done
}

all_current() { [ "$(keywell consumers | grep -c ' current ')" = 10 ]; }

keywell dev --data "$HOME/data" --listen 127.0.0.1:0 >"$HOME/log" 2>&1 &
server=$!
await grep -q 'http://' "$HOME/log"
keywell secret put db password=first >/dev/null
keywell config set --scope service=web db.pool=10 db.password=kvref://self/db >/dev/null

for i in 0 1 2 3 4 5 6 7 8 9; do
	# shellcheck disable=SC2016 # the program's own variable
	keywell run --service web --instance "web-$i" -- \
		sh -c '[ "$DB_POOL" -gt 0 ] && exec sleep 600' </dev/null >>"$HOME/log" 2>&1 &
	programs="$programs $!"
done
await all_current

show keywell secret put db password=second --wait 30s
if show keywell config set --scope service=web db.pool=0 --rollout 10,50,100; then
	exit 1
fi
await all_current
