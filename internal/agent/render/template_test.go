package render_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/internal/agent/render"
)

const configuration = `{
	"db.host": "h", "db.port": 5432, "rate": 1.50, "huge": 123456789012345678901234567890, "exact": 9007199254740993,
	"zero": 0, "off": false, "none": null, "hosts": ["a", 2], "pool": {"max": 1e3, "tag": "<&>", "min": null},
	"action": "{{ .password }}", "odd": "a'b\"c\\\n", "nul": "\u0000", "password": "hunter2", "secrets": ["hunter2"], "pin": 987654
}`

func fill(t *testing.T, text string) (string, error) {
	t.Helper()
	var values map[string]json.RawMessage
	if err := json.Unmarshal([]byte(configuration), &values); err != nil {
		t.Fatal(err)
	}
	layout, err := render.FromTemplate("site.tmpl", []byte(text))
	if err != nil {
		return "", err
	}
	content, err := layout(values)
	return string(content), err
}

func TestATemplateGetsExactValues(t *testing.T) {
	for text, want := range map[string]string{
		`{{ key "db.host" }}:{{ index . "db.port" }}`:                      "h:5432",
		`{{ .rate }} {{ .huge }} {{ .exact }}`:                             "1.50 123456789012345678901234567890 9007199254740993",
		`{{ .hosts }} {{ .pool }} {{ .none }}`:                             `["a",2] {"max":1e3,"min":null,"tag":"<&>"} null`,
		`{{ .pool.max }} {{ index .hosts 1 }} {{ join "," .hosts }}`:       "1e3 2 a,2",
		`{{ keyOr "absent" 10 }} {{ keyOr "zero" 10 }}`:                    "10 0",
		`{{ has "absent" }} {{ has "none" }}`:                              "false true",
		`{{ range $k, $v := under "db." }}{{ $k }}={{ $v }};{{ end }}`:     "host=h;port=5432;",
		`{{ under "db." | json }} {{ json .rate }} {{ quote .rate }}`:      `{"host":"h","port":5432} 1.50 "1.50"`,
		`{{ quote .odd }} {{ shell .odd }} {{ base64 .password }}`:         `"a'b\"c\\\n" 'a'\''b"c\` + "\n' aHVudGVyMg==",
		`{{ if or .zero .off .none }}x{{ end }}{{ gt (key "db.port") 1 }}`: "true",
		`{{ .action }} {{ .action | print }}`:                              "{{ .password }} {{ .password }}",
		"\uFEFFa\r\n{{ .zero }}\r\n":                                       "a\r\n0\r\n",
		"":                                                                 "",
	} {
		if got, err := fill(t, text); got != want || err != nil {
			t.Errorf("%s gave %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestAFailedTemplateSaysWhereAndShowsNoValue(t *testing.T) {
	for text, want := range map[string]string{
		"\n{{ key \"absent\" }}":                          `site.tmpl: line 2: key "absent": the key is not set`,
		`{{ .db.host }}`:                                  `a key with dots is written key "a.b"`,
		`{{ .pool.absent }}`:                              "no such key or field",
		`{{ index . "absent" }}`:                          "no such key, field or element",
		`{{ index .hosts .pin }}`:                         "no such key, field or element",
		`{{ key .password }}`:                             "the key is not set",
		`{{ range .password }}{{ end }}`:                  "range needs a list",
		`{{ range $i, $v := .pin }}{{ end }}`:             "wrong kind",
		`{{ eq .secrets .secrets }}`:                      "wrong kind",
		`{{ slice .password .pin }}`:                      "wrong kind",
		`{{ call .password }}`:                            "wrong kind",
		`{{ eq .password 1 }}`:                            "incompatible types",
		`{{ .password.x }}`:                               "can't evaluate field x",
		`{{ keyOr "a" }}`:                                 "want 2 got 1",
		`{{ join "," .password }}`:                        "join needs a list",
		`{{ shell .nul }}`:                                "has a NUL",
		`{{ range .pin }}{{ printf "%999d" 1 }}{{ end }}`: "limit of 64 MiB",
		"\n{{ if }}":                                      "site.tmpl: line 2: missing value for if",
		"\xff\xfea\x00":                                   "save it as UTF-8",
	} {
		_, err := fill(t, text)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") ||
			strings.Contains(err.Error(), "987654") {
			t.Errorf("%s gave %v, want %q", text, err, want)
		}
	}
}

func TestAProcessIDNamesOneProcess(t *testing.T) {
	for _, text := range []string{"", "0", "-1", "4294967295", "12 13"} {
		if pid, err := render.ParsePID(text); err == nil {
			t.Errorf("%q was read as %d", text, pid)
		}
	}
}
