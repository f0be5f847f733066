package supervise

import (
	"errors"
	"strings"
	"syscall"
)

// Reaction is what a change of the variables does to the command. The zero
// Reaction restarts it.
type Reaction struct {
	ignore bool
	signal syscall.Signal
	name   string // of the signal
}

// ParseReaction reads restart, ignore, or a signal such as HUP or SIGUSR1.
func ParseReaction(text string) (Reaction, error) {
	name := strings.ToUpper(text)
	switch name {
	case "RESTART":
		return Reaction{}, nil
	case "IGNORE":
		return Reaction{ignore: true}, nil
	}
	name = "SIG" + strings.TrimPrefix(name, "SIG")
	if signal := signalNamed(name); signal != 0 {
		return Reaction{signal: signal, name: name}, nil
	}
	return Reaction{}, errors.New("give restart, ignore or, on Unix, a signal such as SIGHUP")
}
