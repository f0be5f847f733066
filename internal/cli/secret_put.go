package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/fileformat"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

func (a *app) secretPut() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "put PATH KEY=VALUE...",
		Short: "Make the next version of a secret",
		Long: `Make the next version of a secret, with the given fields and no others.

  KEY=VALUE   a string
  KEY=-       a string from a hidden prompt, or from standard input
  KEY=@FILE   a string with every byte of a file
  KEY:=JSON   any JSON value, which may come from - or @FILE too

Use - or @FILE to keep a value out of your shell's history. A string that starts
with @ is written as JSON: KEY:='"@home"'.`,
		Example: `  keywell secret put db/main user=app password=-
  keywell secret put tls/web cert=@web.crt key=@web.key
  keywell secret put app/env --file .env
  keywell secret put db/main --cas 3 password=-`,
		Args: takes("PATH", "[KEY=VALUE...]"),
	}
	var req api.PutSecret
	file := cmd.Flags().String("file", "", "take fields from a `FILE` of keys and values, or - for standard input")
	notEmpty(cmd, "file")
	format := formatFlag(cmd)
	numberFlag(cmd, "cas", 0, "write only if the current version is `N`; 0 demands a new secret", func(n int) { req.CAS = &n })
	numberFlag(cmd, "max-versions", 1, "keep the newest `N` versions from now on", func(n int) { req.MaxVersions = &n })
	cmd.Flags().StringVar(&req.TTL, "ttl", "", "expire this version after a `DURATION` such as 90s or 168h, or never")
	cmd.Flags().StringVar(&req.Vault, "vault", "", "keep a new secret in the vault `NAME`")
	notEmpty(cmd, "ttl", "vault")
	hostsFlag(cmd, &req.AllowedHosts)
	var d delivery
	waitFlag(cmd, &d.wait)
	d.addRolloutFlags(cmd)
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		_, badValue := errors.AsType[*pflag.InvalidValueError](err)
		_, noValue := errors.AsType[*pflag.ValueRequiredError](err)
		if badValue || noValue {
			return flagError(cmd, err)
		}
		// It may be a value whose key was forgotten.
		return usagef("an argument starts with - but is no flag of this command: a value needs KEY= before it")
	})

	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) (err error) {
		if first, _, _ := strings.Cut(args[0], "/"); strings.Contains(first, "=") {
			// As a path, the value would be listed and audited in the clear.
			return usagef("PATH is missing before the first KEY=VALUE (if that is the path, start it with /)")
		}
		if req.Path, err = syntax.Path(args[0]); err != nil {
			return err
		}
		if req.Rollout, err = d.plan(); err != nil {
			return err
		}
		if req.Values, err = a.secretValues(ctx, args[1:], *file, *format); err != nil {
			return err
		}
		written, err := c.PutSecret(ctx, req)
		switch {
		case isStale(err):
			return adviseOn(api.CodeConflict, err, "Read the secret again, and give its current version to --cas.")
		case err != nil:
			return err
		case req.Rollout != nil:
			err = a.printf(written, "Rolling out version %d of %s.", written.Version, req.Path)
		case !written.ExpiresAt.IsZero():
			err = a.printf(written, "Stored version %d of %s, which expires at %s.", written.Version, req.Path, cellText(written.ExpiresAt))
		default:
			err = a.printf(written, "Stored version %d of %s.", written.Version, req.Path)
		}
		if err != nil {
			return err
		}
		return a.deliver(ctx, c, d, api.RolloutTarget{Path: req.Path}, written.Version, written.Revision)
	})
}

// hostsFlag leaves hosts nil unless the flag is given.
func hostsFlag(cmd *cobra.Command, hosts *[]string) {
	cmd.Flags().Func("allowed-hosts", "let the broker send the secret to these `HOSTS`, between commas, or with '' to none",
		func(text string) error {
			*hosts = append(append([]string{}, *hosts...), strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ' ' })...)
			return nil
		})
}

// secretValues gathers the fields of a put. An argument overrides the file.
func (a *app) secretValues(ctx context.Context, args []string, file string, format fileformat.Format) (api.Values, error) {
	pairs, err := parsePairs(args)
	if err != nil {
		return nil, err
	}
	if err := a.checkSources(pairs, file, format); err != nil {
		return nil, err
	}
	fields := map[string]any{}
	if file != "" {
		documents, err := a.readDocuments(file, format)
		if err != nil {
			return nil, err
		}
		if last := documents[len(documents)-1]; last.Profile != "" {
			return nil, advise(fmt.Errorf("%s has a document for the profile %s, but a secret has no profiles",
				inputName(file), last.Profile),
				"`keywell config import --secrets` takes such a file.")
		}
		for key, value := range documents[0].Values {
			fields[key] = value
		}
	}
	for _, p := range pairs {
		if p.text, err = a.secretText(ctx, p); err != nil {
			return nil, err
		}
		if fields[p.key], err = p.value(stringValue); err != nil {
			return nil, err
		}
	}
	return api.NewValues(fields)
}

func (a *app) checkSources(pairs []pair, file string, format fileformat.Format) error {
	readers := 0
	if file == stdinName {
		readers++
	}
	for _, p := range pairs {
		if p.text == stdinName && !isTerminal(a.stdin) {
			readers++
		}
	}
	switch {
	case len(pairs) == 0 && file == "":
		return usagef("the secret has no fields: give KEY=VALUE or --file")
	case format != "" && file == "":
		return usagef("--format needs --file")
	case readers > 1:
		return usagef("standard input can be read only once: give the other values as @FILE")
	}
	return nil
}

// secretText returns a pair's text, from wherever the pair says that it is.
func (a *app) secretText(ctx context.Context, p pair) (text string, err error) {
	var data []byte
	switch {
	case p.text == stdinName && isTerminal(a.stdin):
		text, err = a.askHidden(ctx, "Value of "+p.key+": ")
	case p.text == stdinName:
		if data, err = a.readInput(stdinName); err != nil {
			err = fmt.Errorf("reading standard input: %w", err)
		}
		text = string(data)
	case strings.HasPrefix(p.text, "@"):
		if data, err = a.readInput(p.text[1:]); err != nil {
			err = advise(fmt.Errorf("reading the file of %s: %w", p, err),
				`A value that starts with @ names a file. For such text, write KEY:='"@text"'.`)
		}
		text = string(data)
	default:
		return p.text, nil
	}
	switch {
	case err != nil:
		return "", err
	case text == "":
		// More likely a command in the pipe has failed than that the password is empty.
		return "", advise(fmt.Errorf("the value that was read for %s is empty", p),
			"Nothing was stored. For an empty value, write KEY= and no more.")
	case !p.isJSON && isOneEndedLine(text):
		a.notef("warning: the value of %s ends with a line break, which is kept: `printf %%s` writes none", p.key)
	}
	return text, nil
}

func stringValue(text string) json.RawMessage { return syntax.AppendString(nil, text) }
