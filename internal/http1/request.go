package http1

import (
	"bytes"
	"errors"
	"net/http"
	"net/textproto"
	"net/url"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// maxRequest is the size of the largest plain request, with its body.
const maxRequest = 16 << 10

var errNotPlain = errors.New("the request is for net/http")

// request is a plain request:
//
//   - It is of HTTP/1.1, for a path, and not HEAD or of a rare method.
//   - Every line ends in CR LF, and every field is valid and on one line.
//   - It has one Host, and at most one Content-Length, of digits alone.
//   - It has no other field that net/http acts on, but for Connection with "close" or "keep-alive".
type request struct {
	http.Request
	body body
	// size is that of its head and its body.
	size int
}

type body struct{ bytes.Reader }

func (*body) Close() error { return nil }

// parser reads one request as it arrives. It looks at each byte once, however they are cut.
type parser struct {
	// line is where the head's last line begins, and seen how far that has no end.
	line, seen int
	lines      int
	// head is set once that is whole.
	head *request
}

// parse takes all that has arrived so far. It returns the request at its start, or nil while
// that is not whole, or errNotPlain. The body is a part of arrived.
func (p *parser) parse(arrived []byte) (*request, error) {
	if p.head == nil {
		if whole, err := p.scan(arrived[:min(len(arrived), maxRequest)]); !whole {
			return nil, err
		}
		if p.head = parseHead(arrived[:p.seen], p.lines); p.head == nil {
			return nil, errNotPlain
		}
	}
	r := p.head
	if len(arrived) < r.size {
		return nil, nil
	}
	if r.Body = http.NoBody; r.ContentLength > 0 {
		r.body.Reset(arrived[p.seen:r.size])
		r.Body = &r.body
	}
	return r, nil
}

// scan looks for the empty line that ends the head.
func (p *parser) scan(arrived []byte) (whole bool, err error) {
	for {
		i := bytes.IndexByte(arrived[p.seen:], '\n')
		if i < 0 {
			if p.seen = len(arrived); p.seen == maxRequest {
				return false, errNotPlain
			}
			return false, nil
		}
		p.seen += i + 1
		line, ended := bytes.CutSuffix(arrived[p.line:p.seen], []byte("\r\n"))
		if !ended || p.lines == 0 && !bytes.HasSuffix(line, []byte(" HTTP/1.1")) {
			return false, errNotPlain
		}
		if len(line) == 0 {
			return true, nil
		}
		p.line, p.lines = p.seen, p.lines+1
	}
}

// parseHead takes a head that scan has passed, and returns nil unless it is plain.
func parseHead(head []byte, lines int) *request {
	// Two strings, so that a path which is kept does not keep a token with it.
	first, rest, _ := bytes.Cut(head, []byte(" HTTP/1.1\r\n"))
	r := &request{Request: http.Request{Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Header: make(http.Header, lines-1)}}
	if !r.setTarget(string(first)) {
		return nil
	}
	fields, values := string(rest), make([]string, lines-1)
	for i := range values {
		end := strings.IndexByte(fields, '\n')
		name, value, found := strings.Cut(fields[:end-1], ":")
		if fields = fields[end+1:]; !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil
		}
		if values[i] = textproto.TrimString(value); !r.addField(textproto.CanonicalMIMEHeaderKey(name), values[i:i+1:i+1]) {
			return nil
		}
	}
	if r.size = len(head) + int(r.ContentLength); r.Host == "" || r.size > maxRequest {
		return nil
	}
	return r
}

func (r *request) setTarget(line string) (plain bool) {
	switch r.Method, r.RequestURI, _ = strings.Cut(line, " "); r.Method {
	case http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions, "LIST":
	default:
		return false
	}
	var err error
	r.URL, err = url.ParseRequestURI(r.RequestURI)
	return err == nil && r.RequestURI[0] == '/' && !strings.Contains(r.RequestURI, " ")
}

// addField takes a list of one value.
func (r *request) addField(name string, value []string) (plain bool) {
	earlier := r.Header[name]
	switch name {
	case "Host":
		first := r.Host == ""
		r.Host = value[0]
		return first && r.Host != "" && httpguts.ValidHostHeader(r.Host)
	case "Content-Length":
		length, err := strconv.ParseUint(value[0], 10, 31)
		if r.ContentLength = int64(length); err != nil || earlier != nil {
			return false
		}
	case "Connection":
		if r.Close = value[0] == "close"; !r.Close && value[0] != "keep-alive" && value[0] != "Keep-Alive" || earlier != nil {
			return false
		}
	case "Transfer-Encoding", "Trailer", "Expect", "Upgrade", "Pragma":
		return false
	}
	if earlier != nil {
		value = append(earlier, value[0])
	}
	r.Header[name] = value
	return true
}
