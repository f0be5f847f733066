package server

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// unansweredMillis is how long what was sent may go unacknowledged. Linux would try for
// a quarter of an hour, and so long a consumer whose host had died would not be gone.
const unansweredMillis = 60_000

// tuneListener sets what the listener's connections inherit.
func tuneListener(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, unansweredMillis) // a sandbox may lack it
	})
}
