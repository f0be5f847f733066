//go:build unix

package render

import (
	"errors"
	"syscall"

	"golang.org/x/sys/unix"
)

func signalNumber(name string) (syscall.Signal, error) {
	if number := unix.SignalNum(name); number != 0 {
		return number, nil
	}
	return 0, errors.New("give the name of a signal, such as HUP or USR1")
}
