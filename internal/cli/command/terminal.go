package command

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

const interrupted = ExitStatus(130)

// What a terminal sends and takes in raw mode.
const (
	keyInterrupt = 'C' & 0x1f
	keyEnd       = 'D' & 0x1f
	keyClear     = 'U' & 0x1f
	keyDelete    = 0x7f

	bracketedPasteOn, bracketedPasteOff = "\x1b[?2004h", "\x1b[?2004l"
	pasteStart, pasteEnd                = "\x1b[200~", "\x1b[201~"
)

// IsTerminal reports whether a stream is a terminal.
func IsTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// AskHidden reads a value from the terminal without showing it.
//
// [term.ReadPassword] will not do: of a pasted private key it takes the first
// line, and leaves the others for the shell to run and to keep in its history.
func (cli *CLI) AskHidden(ctx context.Context, prompt string) (string, error) {
	// Dying of a signal would leave the terminal raw.
	ctx, stop := UntilStopped(ctx)
	defer stop()
	fd := int(cli.Stdin.Fd())
	before, err := term.MakeRaw(fd)
	if err != nil {
		return "", fmt.Errorf("reading from the terminal: %w", err)
	}
	defer func() {
		_ = term.Restore(fd, before) // it fails only if the terminal is gone
		fmt.Fprintln(cli.Stderr)
	}()
	if IsTerminal(cli.Stderr) {
		fmt.Fprint(cli.Stderr, bracketedPasteOn)
		defer fmt.Fprint(cli.Stderr, bracketedPasteOff)
	}
	fmt.Fprint(cli.Stderr, Visible(prompt))

	var text string
	done := make(chan error, 1)
	go func() {
		var err error
		text, err = readTyped(cli.Stdin)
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
			if IsOneEndedLine(typed) {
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

// IsOneEndedLine reports whether text has one line break, at its end, as echo leaves it.
func IsOneEndedLine(text string) bool {
	return text != "" && strings.Index(text, "\n") == len(text)-1
}

// Confirm asks before a step that cannot be undone. A script is never asked.
func (cli *CLI) Confirm(question string) error {
	if !IsTerminal(cli.Stdin) {
		return nil
	}
	fmt.Fprint(cli.Stderr, Visible(question)+" [y/N] ")
	answer, _ := bufio.NewReader(cli.Stdin).ReadString('\n') // no answer is a no
	answer = strings.ToLower(strings.TrimSpace(answer))
	if answer != "y" && answer != "yes" {
		return errors.New("not confirmed, so nothing has changed")
	}
	return nil
}
