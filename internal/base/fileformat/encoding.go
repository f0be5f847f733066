package fileformat

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	byteOrderMark = "\uFEFF"
	noBreakSpace  = "\u00A0"
)

// decode returns a file's text as valid UTF-8 without NULs, whose lines end in
// \n and do not start with a byte-order mark. Every reader relies on that.
func decode(data []byte, format Format, encoding Encoding) (text string, err error) {
	if encoding == (Encoding{}) || hasByteOrderMark(data) {
		text, err = toUTF8(data, format)
	} else {
		text, err = encoding.toUTF8(data)
	}
	if err != nil {
		return "", err
	}
	if before, _, found := strings.Cut(text, "\x00"); found {
		return "", malformed(lastLine(before), "there is a NUL byte: the file is binary, UTF-32 or partly UTF-16; save it as UTF-8")
	}
	var clean strings.Builder
	clean.Grow(len(text))
	for line := range strings.Lines(unixLineEnds(text)) {
		// Files that were joined have a mark where each of them began.
		clean.WriteString(strings.TrimLeft(line, byteOrderMark))
	}
	return clean.String(), nil
}

func toUTF8(data []byte, format Format) (string, error) {
	if bytes.HasPrefix(data, []byte("\xFF\xFE\x00\x00")) || bytes.HasPrefix(data, []byte("\x00\x00\xFE\xFF")) {
		return "", malformed(1, "the file is UTF-32: save it as UTF-8")
	}
	if order := utf16Order(data); order != nil {
		return fromUTF16(data, order)
	}
	text := string(data)
	valid := validPrefix(text)
	switch {
	case len(valid) == len(text):
		return text, nil
	case format == Properties:
		return fromLatin1(text)
	}
	return "", malformed(lastLine(valid),
		"the text is not UTF-8: the file was probably saved in a legacy code page such as Windows-1252; save it as UTF-8")
}

// utf16Order returns the byte order of UTF-16 text, and nil for anything else.
// Without a mark, UTF-16 shows in its ASCII characters, which put a zero on the
// same side of most pairs of bytes.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case bytes.HasPrefix(data, []byte("\xFF\xFE")):
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte("\xFE\xFF")):
		return binary.BigEndian
	}
	var zeros [2]int
	for i, b := range data {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch pairs := len(data) / 2; {
	case zeros[1]-zeros[0] > pairs/2:
		return binary.LittleEndian
	case zeros[0]-zeros[1] > pairs/2:
		return binary.BigEndian
	}
	return nil
}

// fromUTF16 refuses damaged text, where the decoders of x/text would put U+FFFD
// into a password silently.
func fromUTF16(data []byte, order binary.ByteOrder) (string, error) {
	text := make([]byte, 0, len(data)/2)
	for len(data) >= 2 {
		r, size := rune(order.Uint16(data)), 2
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			r, size = utf16.DecodeRune(r, rune(order.Uint16(data[2:]))), 4
			if r == unicode.ReplacementChar {
				break
			}
		}
		text, data = utf8.AppendRune(text, r), data[size:]
	}
	if len(data) > 0 {
		return "", malformed(lastLine(string(text)),
			"the UTF-16 text is damaged: the file was cut short, or text in another encoding was added to it")
	}
	return string(text), nil
}

// validPrefix returns text up to its first byte that is not UTF-8.
func validPrefix(text string) string {
	for i, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[i:], string(utf8.RuneError)) {
			return text[:i]
		}
	}
	return text
}

func unixLineEnds(text string) string {
	return strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
}

// lastLine returns the number of the line on which text ends.
func lastLine(text string) int {
	return 1 + strings.Count(unixLineEnds(text), "\n")
}
