package fileformat_test

import (
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/fileformat"
)

func TestJSONIsRead(t *testing.T) {
	checkReadings(t, fileformat.JSON, []reading{
		{"no keys", `{}`, ``},
		{
			"numbers keep their digits", `{"id": 9007199254740993, "big": 987654321098765432109876543210, "f": 1.50, "e": 1E+3}`,
			`big=987654321098765432109876543210 e=1E+3 f=1.50 id=9007199254740993`,
		},
		{
			"maps become keys and lists stay whole", `{"a": {"b": {"c": null}}, "list": [{"z": 1, "y": {}}, []], "empty": { }}`,
			`a.b.c=null empty={} list=[{"z":1,"y":{}},[]]`,
		},
		{
			"comments and trailing commas", "// \"{\n{\"a\": {\"b\": [1, /* ] */ ],},\n\"url\": \"ftp://h/*x*/,]\\\"//\", /*\n*/} // end",
			`a.b=[1] url="ftp://h/*x*/,]\"//"`,
		},
		{"escapes have one spelling", `{"\u0061": "\u00e9\/\ud83d\ude00"}`, `a="é/😀"`},
		{"repeats that agree", `{"a.b": 1, "a": {"b": 1}, "a": {"c": [{"d": 1, "d": 1}]}}`, `a.b=1 a.c=[{"d":1}]`},
		{"a value beside keys below it", `{"a": 1, "a.b": 2}`, `a=1 a.b=2`},
		{"Spring's marker is an ordinary key", `{"spring.profiles": "x"}`, `spring.profiles="x"`},
	})
}

func TestBadJSONIsRefused(t *testing.T) {
	checkRefusals(t, fileformat.JSON, api.CodeMalformed, []refusal{
		{"empty", " \n", 1, "empty"},
		{"no quotes", "{/*\n*/\"a\": hunter2}", 2, "double quotes"},
		{"bad escape", "{\n\"a\": \"\\hunter2\"}", 2, "backslash"},
		{"half a surrogate pair", "{\n\"a\": \"\\ud83dhunter2\"}", 2, "not valid JSON"},
		{"missing comma", "{\"a\": 1\n\n\"b\": 2}", 3, "comma"},
		{"only a comma", `{"a": [,]}`, 1, "not valid JSON"},
		{"cut short", "{\n\"a\": \"hunter2", 2, "ends before"},
		{"open comment", "{\n/*/ }", 2, "never closed"},
		{"two values", "{}\n{}", 2, "after the end"},
		{"Markdown", "```json\n{}\n```", 1, "Markdown fence"},
		{"no-break space", "{\"a\":\u00a01}", 1, "no-break space"},
	})
	checkRefusals(t, fileformat.JSON, api.CodeInvalid, []refusal{
		{"a list", "\n[1]", 2, "must be a map"},
		{"repeats that differ", "{\"a\": \"hunter2\",\n\"a\": 2}", 2, `"a" has another value on line 1`},
		{"repeats inside a list", "{\"l\": [{\"a\": 1,\n\"a\": 2}]}", 2, `"a" has another value on line 1`},
		{"empty key", `{"": 1}`, 1, "must not be empty"},
		{"control character in a key", `{"a\tb": 1}`, 1, "control character"},
	})
}
