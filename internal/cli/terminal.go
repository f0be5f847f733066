package cli

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"
)

const interrupted = exitStatus(130)

// What a terminal sends and takes in raw mode.
const (
	keyInterrupt = 'C' & 0x1f
	keyEnd       = 'D' & 0x1f
	keyClear     = 'U' & 0x1f
	keyDelete    = 0x7f

	markPastes, leavePastes = "\x1b[?2004h", "\x1b[?2004l"
	pasteStart, pasteEnd    = "\x1b[200~", "\x1b[201~"
)

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// askHidden reads a value from the terminal without showing it.
//
// [term.ReadPassword] will not do: of a pasted private key it takes the first
// line, and leaves the others for the shell to run and to keep in its history.
func (a *app) askHidden(ctx context.Context, prompt string) (string, error) {
	// Dying of a signal would leave the terminal raw.
	ctx, stop := untilStopped(ctx)
	defer stop()
	fd := int(a.stdin.Fd())
	before, err := term.MakeRaw(fd)
	if err != nil {
		return "", fmt.Errorf("reading from the terminal: %w", err)
	}
	defer func() {
		_ = term.Restore(fd, before) // it fails only if the terminal is gone
		fmt.Fprintln(a.stderr)
	}()
	if isTerminal(a.stderr) {
		fmt.Fprint(a.stderr, markPastes)
		defer fmt.Fprint(a.stderr, leavePastes)
	}
	fmt.Fprint(a.stderr, visible(prompt))

	var text string
	done := make(chan error, 1)
	go func() {
		var err error
		text, err = readTyped(a.stdin)
		done <- err
	}()
	select {
	case <-ctx.Done():
		return "", interrupted
	case err := <-done:
		return text, err
	}
}

// readTyped reads up to Enter and no further. A line break inside a paste is
// part of the text, unless it only ends the text's one line.
func readTyped(terminal io.Reader) (string, error) {
	var text []byte
	for key, pasting := make([]byte, 1), false; ; {
		if _, err := io.ReadFull(terminal, key); err != nil {
			return "", fmt.Errorf("reading from the terminal: %w", err)
		}
		switch c := key[0]; {
		case c == keyInterrupt:
			return "", interrupted
		case pasting:
			var ended bool
			text, ended = bytes.CutSuffix(append(text, c), []byte(pasteEnd))
			pasting = !ended
		case c == '\r' || c == '\n' || c == keyEnd:
			typed := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text))
			if isOneEndedLine(typed) {
				typed = typed[:len(typed)-1]
			}
			return typed, nil
		case c == keyDelete || c == '\b':
			_, size := utf8.DecodeLastRune(text)
			text = text[:len(text)-size]
		case c == keyClear:
			text = nil
		default:
			text, pasting = bytes.CutSuffix(append(text, c), []byte(pasteStart))
		}
	}
}

func isOneEndedLine(text string) bool {
	return text != "" && strings.Index(text, "\n") == len(text)-1
}

// confirm asks before a step that cannot be undone. A script is never asked.
func (a *app) confirm(question string) error {
	if !isTerminal(a.stdin) {
		return nil
	}
	fmt.Fprint(a.stderr, visible(question)+" [y/N] ")
	answer, _ := bufio.NewReader(a.stdin).ReadString('\n') // no answer is a no
	answer = strings.ToLower(strings.TrimSpace(answer))
	if answer != "y" && answer != "yes" {
		return errors.New("not confirmed, so nothing has changed")
	}
	return nil
}
