//go:build !linux

package server

import "syscall"

func tuneListener(string, string, syscall.RawConn) error { return nil }
