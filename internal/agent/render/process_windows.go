package render

import (
	"errors"
	"syscall"
)

func signalNumber(string) (syscall.Signal, error) {
	return 0, errors.New("there are no signals on Windows: have the program watch its file")
}
