package fileformat_test

import (
	"encoding/binary"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/fileformat"
)

func parseIn(t *testing.T, label, text string) ([]fileformat.Document, error) {
	t.Helper()
	encoding, err := fileformat.ParseEncoding(label)
	if err != nil {
		t.Fatal(err)
	}
	return fileformat.ParseEncoded("file", fileformat.Properties, encoding, []byte(text))
}

func TestOnlyWesternTextPassesForLatin1(t *testing.T) {
	checkReadings(t, fileformat.Properties, []reading{
		{"Portuguese", "a=informa\xe7\xe3o \xe9", `a="informação é"`},
		{"German", "a=Gr\xf6\xdfe 20\xb0C 5m\xb3", `a="Größe 20°C 5m³"`},
		{"Spanish", "a=\xbfQu\xe9? \xab\xc9l\xbb", `a="¿Qué? «Él»"`},
	})
	checkRefusals(t, fileformat.Properties, api.CodeMalformed, []refusal{
		{"Russian", "a=hunter2\nb=\xcc\xee\xf1\xea\xe2\xe0", 2, "Windows-1251"},
		{"a short Russian word", "a=\xe4\xe0", 1, "Windows-1251"},
		{"Russian joined to ASCII", "a=hunter2x\xef\xe0\xf0", 1, "Windows-1251"},
		{"Polish", "a=Wroc\xb3aw", 1, "Windows-1250"},
	})
}

func TestANamedEncodingIsFollowed(t *testing.T) {
	for _, c := range []struct{ label, text, want string }{
		{"windows-1251", "a=\xe4\xe0\r\n", `a="да"`},
		{"Latin-1", "a=\xfe\xfd\xf0a", `a="þýða"`},
		{"cp1252", "a=\x80", `a="€"`},
		{"cp932", "a=\x95\x5c", `a="表"`}, // its second byte is a backslash
		{"utf-16le", inUTF16("日本=東京", binary.LittleEndian), `日本="東京"`},
		{"windows-1251", "\uFEFFa=да", `a="да"`},
	} {
		if documents, err := parseIn(t, c.label, c.text); describe(documents) != c.want {
			t.Errorf("%s gave %s, %v; want %s", c.label, describe(documents), err, c.want)
		}
	}
}

func TestAFileThatIsNotInItsNamedEncodingIsRefused(t *testing.T) {
	_, err := parseIn(t, "shift_jis", "a=1\nb=hunter2\x95")
	checkError(t, err, api.CodeMalformed, "line 2: the text is not shift_jis")
	_, err = parseIn(t, "utf-8", "a=M\xe1laga")
	checkError(t, err, api.CodeMalformed, "line 1: the text is not UTF-8")
	for _, label := range []string{"", "ansi", "replacement"} {
		_, err = fileformat.ParseEncoding(label)
		checkError(t, err, api.CodeMalformed, "is unknown")
	}
}
