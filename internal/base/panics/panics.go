// Package panics keeps a fault in one request, watch or write from ending the node.
package panics

import (
	"fmt"
	"runtime/debug"
)

// Catch turns a panic of fn into an error that has its stack.
func Catch(fn func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return fn()
}
