package fileformat

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"

	"github.com/keywell-project/keywell/api"
)

// Encoding is the character encoding that a user says a file has. The zero
// Encoding leaves it to the file's bytes to tell.
type Encoding struct {
	name string // as the WHATWG Encoding Standard has it
}

// ParseEncoding returns the encoding that a user named, in any case: one of the
// labels that browsers know, such as windows-1251, latin1, gbk or shift_jis.
func ParseEncoding(label string) (Encoding, error) {
	spellings := map[string]string{"latin-1": "latin1", "cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5"}
	if found, err := htmlindex.Get(cmp.Or(spellings[strings.ToLower(label)], label)); err == nil {
		if name, err := htmlindex.Name(found); err == nil && name != "replacement" && name != "x-user-defined" {
			return Encoding{name}, nil
		}
	}
	return Encoding{}, api.Errorf(api.CodeMalformed,
		"the encoding %.64q is unknown: give a name such as windows-1252, windows-1251, latin1, gbk, shift_jis or euc-kr", label)
}

// InCodePage reports whether data is neither UTF-8 nor UTF-16 nor marked as
// Unicode. [Parse] refuses such a file or, for Properties, may take it for
// Latin-1, which no reading of the bytes can make sure of.
func InCodePage(data []byte) bool {
	return !utf8.Valid(data) && !hasByteOrderMark(data) && utf16Order(data) == nil
}

func hasByteOrderMark(data []byte) bool {
	for _, mark := range []string{byteOrderMark, "\xFF\xFE", "\xFE\xFF", "\x00\x00\xFE\xFF"} {
		if bytes.HasPrefix(data, []byte(mark)) {
			return true
		}
	}
	return false
}

// toUTF8 refuses bytes that the encoding lacks, where its decoder would put U+FFFD.
func (e Encoding) toUTF8(data []byte) (string, error) {
	switch e.name {
	case "utf-8":
		return toUTF8(data, "")
	case "utf-16le":
		return fromUTF16(data, binary.LittleEndian)
	case "utf-16be":
		return fromUTF16(data, binary.BigEndian)
	}
	codePage, err := htmlindex.Get(e.name)
	if err != nil {
		return "", err
	}
	text, err := codePage.NewDecoder().String(string(data))
	if before, _, damaged := strings.Cut(text, string(utf8.RuneError)); damaged || err != nil {
		return "", malformed(lastLine(before), "the text is not %s: the file is in another encoding, or mixes two", e.name)
	}
	return text, nil
}

// fromLatin1 reads the encoding that Java specifies for .properties. Any bytes
// are valid Latin-1, so it refuses those that point to another encoding: a UTF-8
// sequence, a control code where other code pages have letters, or words that no
// language of Latin-1 has.
func fromLatin1(data string) (string, error) {
	text := make([]byte, 0, len(data))
	for i := range len(data) {
		r := rune(data[i])
		if _, size := utf8.DecodeRuneInString(data[i:]); size > 1 || r >= utf8.RuneSelf && unicode.IsControl(r) {
			return "", malformed(lastLine(validPrefix(data)),
				"the text is neither UTF-8 nor Latin-1: the file mixes them, or was saved in a code page such as Windows-1252; save "+
					"it as UTF-8")
		}
		text = utf8.AppendRune(text, r)
	}
	if at := unlikeLatin1(data); at >= 0 {
		return "", malformed(lastLine(data[:at]),
			"the text is not UTF-8 and does not read as Latin-1: the file was probably saved in a code page such as Windows-1251 or "+
				"Windows-1250; save it as UTF-8")
	}
	return string(text), nil
}

// unlikeLatin1 returns the offset of the first run of bytes past ASCII that looks
// like another code page, or -1. The languages of Latin-1 set one or two accented
// letters among plain ones. Cyrillic, Greek, Hebrew and Arabic words have no plain
// ones, and Central European letters show as signs inside a word: Wroc³aw.
func unlikeLatin1(data string) int {
	plainLetter := func(i int) bool {
		return i >= 0 && i < len(data) && data[i] < utf8.RuneSelf && unicode.IsLetter(rune(data[i]))
	}
	for start := 0; start < len(data); start++ {
		end, letters, signs := start, 0, 0
		for ; end < len(data) && data[end] >= utf8.RuneSelf; end++ {
			if r := rune(data[end]); unicode.IsLetter(r) {
				letters++
			} else if strings.ContainsRune("±³¶¹¼¾¿", r) {
				signs++
			}
		}
		before, after := plainLetter(start-1), plainLetter(end)
		if letters > 2 || letters == 2 && !before && !after || signs > 0 && before && after {
			return start
		}
		start = end
	}
	return -1
}
