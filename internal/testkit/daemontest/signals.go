package daemontest

import (
	"os"
	"os/signal"
	"syscall"
)

// RestoreSignals lets the programs that start after it hear SIGHUP and SIGINT,
// which tests under nohup or in a script's background ignore. A child inherits
// that, and a shell then cannot trap them. It does not inherit a handler, so
// this process drops them in one instead.
func RestoreSignals() {
	for _, sig := range []os.Signal{syscall.SIGHUP, syscall.SIGINT} {
		if signal.Ignored(sig) {
			signal.Notify(make(chan os.Signal, 1), sig)
		}
	}
}
