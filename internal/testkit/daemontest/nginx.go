//go:build integration || compat

package daemontest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Nginx returns the URL of an nginx whose only proxy setting is proxy_pass.
func Nginx(t testing.TB, upstream string) string {
	t.Helper()
	program, dir, addr := Find(t, "nginx"), t.TempDir(), FreeAddr(t)
	settings := filepath.Join(dir, "nginx.conf")
	check(t, os.WriteFile(settings, fmt.Appendf(nil, `
		daemon off; master_process off; pid nginx.pid;
		events {}
		http {
			access_log off;
			client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
			server { listen %s; location / { proxy_pass %s; } }
		}`, addr, upstream), 0o600))
	Start(t, exec.Command(program, "-p", dir, "-c", settings, "-e", "stderr")).AwaitPort(t, addr)
	return "http://" + addr
}
