package fileformat

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/keywell-project/keywell/api"
)

var validVariable = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)

// VariableName returns the environment variable that carries a key. A valid
// name stays as it is. Any other is upper-cased, with _ for each character that
// is no ASCII letter or digit, and before a leading digit.
func VariableName(key string) string {
	if validVariable.MatchString(key) {
		return key
	}
	name := strings.Map(func(r rune) rune {
		switch {
		case 'a' <= r && r <= 'z':
			return r - 'a' + 'A'
		case 'A' <= r && r <= 'Z', '0' <= r && r <= '9':
			return r
		}
		return '_'
	}, key)
	if !validVariable.MatchString(name) {
		return "_" + name
	}
	return name
}

// Variables returns the [Text] of each value under its [VariableName]. It
// refuses two keys with one name, and a value with a NUL.
func Variables(values map[string]json.RawMessage) (map[string]string, error) {
	items, err := sortedItems(values)
	if err != nil {
		return nil, err
	}
	variables, err := nameVariables(items, VariableName)
	if err != nil {
		return nil, err
	}
	environment := make(map[string]string, len(variables))
	for _, v := range variables {
		environment[v.name] = v.value
	}
	return environment, nil
}

type variable struct {
	key, name, value string
}

func nameVariables(items []item, nameOf func(key string) string) ([]variable, error) {
	variables := make([]variable, 0, len(items))
	keyOf := make(map[string]string, len(items))
	for _, it := range items {
		v := variable{it.key, nameOf(it.key), Text(it.value)}
		if other, taken := keyOf[v.name]; taken {
			return nil, api.Errorf(api.CodeInvalid, "the keys %q and %q both become the variable %s: rename one", other, v.key, v.name)
		}
		if strings.ContainsRune(v.value, 0) {
			return nil, api.Errorf(api.CodeInvalid,
				"the value of the key %q has a NUL, which no variable can hold: encode it as base64", v.key)
		}
		keyOf[v.name] = v.key
		variables = append(variables, v)
	}
	return variables, nil
}

func writeShell(items []item) ([]byte, error) {
	variables, err := nameVariables(items, VariableName)
	if err != nil {
		return nil, err
	}
	var out []byte
	for _, v := range variables {
		if belongsToShell(v.name) || namesStartupFile(v) {
			return nil, cannotHold(Shell, v.key, "the shell evaluates or maintains "+v.name+" itself")
		}
		out = fmt.Appendf(out, "export %s='%s'\n", v.name, strings.ReplaceAll(v.value, "'", `'\''`))
	}
	return out, nil
}

// belongsToShell reports whether no quoting makes a variable plain data to sh or
// bash. RANDOM='a[$(command)]' runs the command as it is assigned.
func belongsToShell(name string) bool {
	return strings.HasPrefix(name, "BASH_") || slices.Contains([]string{
		// Evaluated as arithmetic when assigned.
		"HISTCMD", "MAILCHECK", "OPTIND", "RANDOM", "SECONDS", "SRANDOM",
		// Expanded or run later.
		"MAILPATH", "PROMPT_COMMAND", "PS0", "PS1", "PS2", "PS3", "PS4",
		// Read-only, or set again by the shell.
		"_", "BASHOPTS", "BASHPID", "COMP_WORDBREAKS", "DIRSTACK", "EPOCHREALTIME", "EPOCHSECONDS", "EUID",
		"FUNCNAME", "GROUPS", "LINENO", "PIPESTATUS", "PPID", "SHELLOPTS", "SHLVL", "UID",
	}, name)
}

// namesStartupFile reports whether v is an ENV that an interactive sh would expand
// or find a script by. A mere word, as in ENV=production, is too common to refuse.
func namesStartupFile(v variable) bool {
	return v.name == "ENV" && v.value != "" && !envName.MatchString(v.value)
}
