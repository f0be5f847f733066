package fileformat_test

import (
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/fileformat"
)

func TestTOMLIsRead(t *testing.T) {
	checkReadings(t, fileformat.TOML, []reading{
		{"tables", "name = 'x'\n[pg]\nport = 6432\ntls = false\n[none]", `name="x" none={} pg.port=6432 pg.tls=false`},
		{"dotted keys and inline tables", "a.\"b c\" = {d = 1, e.f = 2}\n[x.y]\nz = 1\n[x]\nw = 2", `a.b c.d=1 a.b c.e.f=2 x.w=2 x.y.z=1`},
		{
			"lists of tables", "[[s]]\nz = 1\n[s.t]\na = 1\n[[s]]\n[s.t]\na = 2\n[[s.u]]\nb = [{c.d = 1, c.e = 2}]",
			`s=[{"z":1,"t":{"a":1}},{"t":{"a":2},"u":[{"b":[{"c":{"d":1,"e":2}}]}]}]`,
		},
		{
			"numbers", "a = +1_000\nb = 0xff\nc = 0o17\nd = 0.10000000000000000001\ne = 1e06\nf = 98765432109876543210",
			`a=1000 b=255 c=15 d=0.10000000000000000001 e=1e06 f=98765432109876543210`,
		},
		{"dates are text", "a = 2030-12-31\nb = 2030-12-31 23:00:00.50+01:00", `a="2030-12-31" b="2030-12-31 23:00:00.50+01:00"`},
		{"strings", "a = \"\"\"\nx\n\\u00e9\"\"\"\nb = 'C:\\new'", `a="x\né" b="C:\\new"`},
	})
}

func TestBadTOMLIsRefused(t *testing.T) {
	checkRefusals(t, fileformat.TOML, api.CodeMalformed, []refusal{
		{"no quotes", "a = 1\nb = hunter2", 2, "quotes"},
		{"open quote", "a = 1\nb = \"hunter2\nc = 1", 2, "new lines"},
		{"no such day", "\na = 2030-02-31", 2, "date"},
		{"cut short", "a = 1\nb =", 2, "expected value"},
		{"no-break space", "a =\u00a01", 1, "no-break space"},
	})
	checkRefusals(t, fileformat.TOML, api.CodeInvalid, []refusal{
		{"repeats that differ", "[a]\nb = 1\n[a]\nb = 'hunter2'", 4, `"a.b" has another value on line 2`},
		{"table and list", "[a]\n[[a]]", 2, "line 1"},
		{"infinity", "a = [\n1,\n-inf]", 3, "infinite"},
	})
}

func TestTOMLErrorsGiveAwayNoCharacter(t *testing.T) {
	for _, value := range []string{`§`, `"\§"`, `1 §`, `-§`, `[1, §]`, `{§}`, `tr§`, `-i§`} {
		_, err := fileformat.Parse("file", fileformat.TOML, []byte("a = "+value))
		checkError(t, err, api.CodeMalformed, "line 1")
		if strings.ContainsAny(err.Error(), `§Â"`) || strings.Contains(err.Error(), "U+") {
			t.Errorf("%q quotes some of %s", err, value)
		}
	}
}
