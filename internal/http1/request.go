package http1

import (
	"bytes"
	"errors"
	"net/http"
	"net/textproto"
	"net/url"
	"slices"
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
	// size is that of its head and its body, once the head is whole.
	size int
	// values has those of its fields, for Header to point to.
	values []string

	// line is where the head's last line so far begins, and seen how far that has no end.
	line, seen int
}

type body struct{ bytes.Reader }

func (*body) Close() error { return nil }

// reset makes room for another request, and keeps what is of a usual size to hold that.
func (r *request) reset() {
	header, values := r.Header, r.values
	*r = (request{})
	if cap(values) <= 32 {
		clear(header)
		clear(values)
		r.Header, r.values = header, values[:0]
	}
}

// parse takes all that has arrived so far, and reports whether the request at its start is
// whole. The body is then a part of arrived. It looks at each byte once, however they are cut.
func (r *request) parse(arrived []byte) (whole bool, err error) {
	if r.size == 0 {
		whole, err = r.scan(arrived[:min(len(arrived), maxRequest)])
		if !whole {
			return false, err
		}
		if !r.setHead(arrived[:r.seen]) {
			return false, errNotPlain
		}
	}
	if len(arrived) < r.size {
		return false, nil
	}
	r.Body = http.NoBody
	if r.ContentLength > 0 {
		r.body.Reset(arrived[r.seen:r.size])
		r.Body = &r.body
	}
	return true, nil
}

// scan looks for the empty line that ends the head.
func (r *request) scan(arrived []byte) (whole bool, err error) {
	for {
		i := bytes.IndexByte(arrived[r.seen:], '\n')
		if i < 0 {
			r.seen = len(arrived)
			if r.seen == maxRequest {
				return false, errNotPlain
			}
			return false, nil
		}
		r.seen += i + 1
		line, ended := bytes.CutSuffix(arrived[r.line:r.seen], []byte("\r\n"))
		if !ended || r.line == 0 && !bytes.HasSuffix(line, []byte(" HTTP/1.1")) {
			return false, errNotPlain
		}
		if len(line) == 0 {
			return true, nil
		}
		r.line = r.seen
	}
}

// setHead takes a head that scan has passed.
func (r *request) setHead(head []byte) (plain bool) {
	// Each line is a string of its own, so that what is kept does not keep a token with it.
	first, fields, _ := bytes.Cut(head[:r.line], []byte(" HTTP/1.1\r\n"))
	if !r.setTarget(string(first)) {
		return false
	}
	r.Proto, r.ProtoMajor, r.ProtoMinor = "HTTP/1.1", 1, 1
	if r.Header == nil {
		r.Header = http.Header{}
	}
	for line := range bytes.Lines(fields) {
		name, value, found := strings.Cut(string(line[:len(line)-len("\r\n")]), ":")
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) ||
			!r.addField(textproto.CanonicalMIMEHeaderKey(name), textproto.TrimString(value)) {
			return false
		}
	}
	r.size = len(head) + int(r.ContentLength)
	return r.Host != "" && r.size <= maxRequest
}

func (r *request) setTarget(line string) (plain bool) {
	r.Method, r.RequestURI, _ = strings.Cut(line, " ")
	switch r.Method {
	case http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions, "LIST":
	default:
		return false
	}
	var err error
	r.URL, err = url.ParseRequestURI(r.RequestURI)
	return err == nil && r.RequestURI[0] == '/' && !strings.Contains(r.RequestURI, " ")
}

func (r *request) addField(name, value string) (plain bool) {
	earlier := r.Header[name]
	switch name {
	case "Host":
		first := r.Host == ""
		r.Host = value
		return first && value != "" && httpguts.ValidHostHeader(value)
	case "Content-Length":
		length, err := strconv.ParseUint(value, 10, 16)
		r.ContentLength = int64(length)
		if err != nil || earlier != nil {
			return false
		}
	case "Connection":
		r.Close = value == "close"
		if !r.Close && value != "keep-alive" && value != "Keep-Alive" || earlier != nil {
			return false
		}
	case "Transfer-Encoding", "Trailer", "Expect", "Upgrade", "Pragma":
		return false
	}
	r.values = append(r.values, value)
	if earlier == nil {
		r.Header[name] = slices.Clip(r.values[len(r.values)-1:])
	} else {
		r.Header[name] = append(earlier, value)
	}
	return true
}
