package egress

import (
	"bytes"
	"encoding/csv"
	"encoding/xml"
	"errors"
	"io"
	"mime"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

const (
	typeJSON = "JSON"
	// maxData bounds what a reply is turned into, for CSV repeats its header in each row.
	maxData = 4 * maxReply
)

// converters turn a reply's text into JSON. Their errors quote none of it.
var converters = map[string]func(text string) ([]byte, error){
	typeJSON: fromJSON, "CSV": fromCSV, "XML": fromXML, "TEXT": fromText,
}

// reply is what an outside service sent.
type reply struct {
	status      int
	contentType string
	body        []byte
}

// data returns the body as JSON. It is text if it is not of the type that was asked
// for, where the call failed or a credential was taken out.
func (r reply) data(responseType string, hide *Redactor) ([]byte, error) {
	// The caller may choose the character set, so look before decoding and after.
	raw := hide.mask(string(r.body))
	text := r.decode(raw)
	if text != raw {
		text = hide.mask(text)
	}
	if responseType != "TEXT" && strings.TrimSpace(text) == "" {
		return []byte("null"), nil
	}
	data, err := converters[responseType](text)
	if failed := r.status/100 != 2; err != nil && (failed || strings.Contains(text, sentinel)) || failed && responseType == "CSV" {
		data, err = fromText(text)
	}
	if err != nil {
		return nil, api.Errorf(api.CodeUpstream, "the reply with the status %d is not %s: %v", r.status, responseType, err)
	}
	return hide.JSON(data), nil
}

var xmlEncoding = regexp.MustCompile(`^<\?xml[^>]* encoding=["']([\w-]+)`)

// decode reads a body by its byte-order mark, its header or its XML declaration.
func (r reply) decode(body string) string {
	_, params, _ := mime.ParseMediaType(r.contentType)
	name := params["charset"]
	if declared := xmlEncoding.FindStringSubmatch(body[:min(len(body), 200)]); name == "" && declared != nil {
		name = declared[1]
	}
	charset := unicode.UTF8
	if known, err := htmlindex.Get(name); err == nil {
		charset = known
	}
	text, _, _ := transform.String(unicode.BOMOverride(charset.NewDecoder()), body) // what does not decode becomes U+FFFD
	return text
}

func fromText(text string) ([]byte, error) {
	return syntax.AppendString(nil, text), nil
}

func fromJSON(text string) ([]byte, error) {
	data := jsontext.Value(text)
	if data.Compact() != nil {
		return nil, errors.New("ask for TEXT to see it")
	}
	return data, nil
}

// fromCSV gives an object for each row after the first, which has the names.
func fromCSV(text string) ([]byte, error) {
	reader := csv.NewReader(strings.NewReader(text))
	names, err := reader.Read()
	if len(slices.Compact(slices.Sorted(slices.Values(names)))) < len(names) {
		return nil, errors.New("its first row has a name twice")
	}
	data := []byte{'['}
	for err == nil {
		var row []string
		if row, err = reader.Read(); err != nil {
			break
		}
		if len(data) > maxData {
			return nil, errors.New("as JSON it is over the limit of 32 MiB")
		} else if len(data) > 1 {
			data = append(data, ',')
		}
		data = append(data, '{')
		for i, cell := range row {
			data = append(syntax.AppendString(append(syntax.AppendString(data, names[i]), ':'), cell), ',')
		}
		data[len(data)-1] = '}'
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return append(data, ']'), nil
}

func fromXML(text string) ([]byte, error) {
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil } // it is decoded
	document, err := readElement(decoder, nil, 0)
	if _, hasRoot := document.(map[string]any); !hasRoot || !errors.Is(err, io.EOF) {
		return nil, errors.New("it is not well-formed, or nests past the limit of 64 levels")
	}
	return json.Marshal(document, json.Deterministic(true))
}

// readElement returns an element's text or, if it has more, an object: attributes
// as @name, children by name, in a list where that repeats, and the text as #text.
// The document itself ends with io.EOF.
func readElement(decoder *xml.Decoder, attributes []xml.Attr, depth int) (content any, err error) {
	if depth > syntax.MaxDepth {
		return nil, errors.ErrUnsupported
	}
	members := map[string]any{}
	for _, attribute := range attributes {
		members["@"+attribute.Name.Local] = attribute.Value
	}
	var text []byte
	for open := true; open && err == nil; {
		var token xml.Token
		switch token, err = decoder.Token(); token := token.(type) {
		case xml.CharData:
			text = append(text, token...)
		case xml.EndElement:
			open = false
		case xml.StartElement:
			var child any
			child, err = readElement(decoder, token.Attr, depth+1)
			switch known := members[token.Name.Local].(type) {
			case nil:
				members[token.Name.Local] = child
			case []any:
				members[token.Name.Local] = append(known, child)
			default:
				members[token.Name.Local] = []any{known, child}
			}
		}
	}
	if len(members) == 0 {
		return string(text), err
	}
	text = bytes.TrimSpace(text)
	if len(text) > 0 {
		members["#text"] = string(text)
	}
	return members, err
}
