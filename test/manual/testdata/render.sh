#: file upstream app => site.tmpl
#: serves keywell render => wrote revision
mkdir -p "$ROOT/etc/nginx/conf.d"
sh -c 'trap "touch reloaded" HUP; echo $$ >"$ROOT/run/nginx.pid"; while sleep 0.1; do :; done' &
eventually '[ -s "$ROOT/run/nginx.pid" ]'

#: after keywell render
keywell secret put web/api token=second
eventually 'grep "X-Token \"second\"" "$ROOT/etc/nginx/conf.d/site.conf" && [ -e reloaded ]'
