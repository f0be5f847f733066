//go:build integration || compat

package daemontest

import (
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"testing"
)

// unprivileged has cmd run as nobody if this is root, whom PostgreSQL refuses.
func unprivileged(t testing.TB, cmd *exec.Cmd) *exec.Cmd {
	cmd.Dir = "/"
	if os.Geteuid() == 0 {
		uid, gid := nobody(t)
		asNobody := []string{Find(t, "setpriv"), "--reuid", strconv.Itoa(uid), "--regid", strconv.Itoa(gid), "--clear-groups"}
		cmd.Path, cmd.Args = asNobody[0], append(asNobody, cmd.Args...)
	}
	return cmd
}

// unprivilegedDir is t.TempDir for such a command, which could not enter that.
func unprivilegedDir(t testing.TB) string {
	dir, err := os.MkdirTemp("", "keywell-test-") //nolint:usetesting // see above
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	if os.Geteuid() == 0 {
		uid, gid := nobody(t)
		check(t, os.Chown(dir, uid, gid))
	}
	return dir
}

func nobody(t testing.TB) (uid, gid int) {
	account, err := user.Lookup("nobody")
	check(t, err)
	uid, _ = strconv.Atoi(account.Uid)
	gid, _ = strconv.Atoi(account.Gid)
	return uid, gid
}
