package configcmd

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"unicode/utf8"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/fileformat"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/cli/command"
)

// declaredSecret is an entry of a secrets file.
type declaredSecret struct {
	Path   string                 `json:"path"`
	Fields map[string]fieldSource `json:"fields"`

	file string
}

// fieldSource says where a field's value is. Exactly one of its fields is set.
type fieldSource struct {
	Env  string `json:"env"`
	File string `json:"file"`
	// Value is for a field that is no secret, such as a user's name.
	Value json.RawMessage `json:"value"`
}

func declareSecrets(cli *command.CLI, d *declarations, file string, format fileformat.Format) error {
	const shape = "Such a file has secrets: a list with path and fields, where each field is {env: NAME}, {file: PATH} or {value: VALUE}."
	var content struct {
		Secrets []declaredSecret `json:"secrets"`
	}
	err := readInto(cli, file, format, &content, shape)
	if err != nil {
		return err
	}
	for i, secret := range content.Secrets {
		if secret.Path, err = syntax.Path(secret.Path); err != nil {
			return fmt.Errorf("%s: secret %d: %w", file, i+1, err)
		}
		if len(secret.Fields) == 0 {
			return command.Advise(fmt.Errorf("%s: the secret %s has no fields", file, secret.Path), shape)
		}
		if at := slices.IndexFunc(d.secrets, func(s declaredSecret) bool { return s.Path == secret.Path }); at >= 0 {
			return fmt.Errorf("%s: the secret %s is in %s already", file, secret.Path, d.secrets[at].file)
		}
		for _, name := range slices.Sorted(maps.Keys(secret.Fields)) {
			source := secret.Fields[name]
			given := slices.DeleteFunc([]string{source.Env, source.File, string(source.Value)},
				func(text string) bool { return text == "" })
			if len(given) != 1 {
				err := fmt.Errorf("%s: the field %s of %s needs exactly one of env, file and value", file, name, secret.Path)
				return command.Advise(err, shape)
			}
		}
		secret.file = file
		d.secrets = append(d.secrets, secret)
	}
	return nil
}

// locate returns the name of a source's file, which is relative to the secrets file.
func (s declaredSecret) locate(source fieldSource) string {
	name := filepath.FromSlash(source.File)
	if !filepath.IsAbs(name) {
		name = filepath.Join(filepath.Dir(s.file), name)
	}
	if absolute, err := filepath.Abs(name); err == nil {
		return absolute
	}
	return name
}

// holdsSecret reports whether some field is read from a file.
func (d *declarations) holdsSecret(file string) bool {
	file, _ = filepath.Abs(file) // "" is no field's file
	for _, secret := range d.secrets {
		for _, source := range secret.Fields {
			if source.File != "" && secret.locate(source) == file {
				return true
			}
		}
	}
	return false
}

func readField(cli *command.CLI, secret declaredSecret, source fieldSource) (json.RawMessage, error) {
	if source.Value != nil {
		return source.Value, nil
	}
	text, where := os.Getenv(source.Env), "the variable "+source.Env
	if source.File != "" {
		data, err := cli.ReadInput(secret.locate(source))
		text, where = string(data), "the file "+source.File
		if err != nil {
			return nil, fmt.Errorf("%s: %w", where, err)
		}
	}
	switch {
	case text == "":
		return nil, errors.New(where + " has no value")
	case !utf8.ValidString(text):
		return nil, errors.New(where + " is not valid UTF-8: encode binary data as base64")
	case command.IsOneEndedLine(text):
		cli.Notef("warning: %s ends with a line break, which is kept: `printf %%s` writes none", where)
	}
	return command.StringValue(text), nil
}

// planSecret adds a put to the plan, unless the secret has its values already.
func planSecret(ctx context.Context, cli *command.CLI, c *client.Client, plan *applyPlan, secret declaredSecret) error {
	wanted := map[string]any{}
	for _, name := range slices.Sorted(maps.Keys(secret.Fields)) {
		value, err := readField(cli, secret, secret.Fields[name])
		if err != nil {
			return command.Advise(fmt.Errorf("%s: the field %s of %s: %w", secret.file, name, secret.Path, err),
				"Nothing was stored. `--only bundles` leaves the secrets out.")
		}
		wanted[name] = value
	}
	present, version, err := presentFields(ctx, c, secret.Path)
	if err != nil {
		return command.AdviseOn(api.CodeDenied, fmt.Errorf("%s: %w", secret.file, err),
			"To tell whether a secret has changed, the token must be able to read it. `--only bundles` leaves the secrets out.")
	}
	same := func(value any, stored json.RawMessage) bool { return bytes.Equal(value.(json.RawMessage), stored) }
	if maps.EqualFunc(wanted, present, same) {
		return nil
	}
	values, err := api.NewValues(wanted)
	if err != nil {
		return err
	}
	plan.set.Secrets = append(plan.set.Secrets, api.PutSecret{Path: secret.Path, Values: values, CAS: &version})
	plan.Secrets = append(plan.Secrets, appliedSecret{
		Path: secret.Path, File: secret.file, Action: writeAction(version > 0), Version: version + 1,
	})
	return nil
}

// presentFields returns a secret's current version, or 0, and its fields if that
// version still has any.
func presentFields(ctx context.Context, c *client.Client, path string) (map[string]json.RawMessage, int, error) {
	secret, err := c.GetSecret(ctx, api.SecretVersion{Path: path})
	switch code := api.CodeOf(err); {
	case code == api.CodeNotFound:
		return nil, 0, nil
	case command.IsGone(err), code == api.CodeExpired:
		metadata, err := c.SecretMetadata(ctx, api.SecretSettings{Path: path})
		return nil, metadata.CurrentVersion, err
	case err != nil:
		return nil, 0, err
	}
	fields, err := secret.Values.Fields()
	for name, value := range fields {
		if fields[name], err = syntax.JSON("a field of "+path, value); err != nil {
			break
		}
	}
	return fields, secret.Version, err
}
