package grpcapi

import (
	"net/http"
	"strings"
)

// lateHeader holds the header back until there is a message. A call that fails
// without one then has the single block that gRPC calls Trailers-Only. Clients'
// retry policies repeat only such a call, and the library never sends one.
type lateHeader struct {
	http.ResponseWriter
	written bool
}

func (w *lateHeader) Write(data []byte) (int, error) {
	w.written = true
	return w.ResponseWriter.Write(data)
}

func (w *lateHeader) Flush() {
	if w.written {
		_ = http.NewResponseController(w.ResponseWriter).Flush() // sendWithin flushes again, and reports a failure
	}
}

// finish must come after the library has set the status.
func (w *lateHeader) finish() {
	if w.written {
		return
	}
	header := w.Header()
	for key, values := range header {
		if name, isTrailer := strings.CutPrefix(key, http.TrailerPrefix); isTrailer {
			delete(header, key)
			header[name] = values
		}
	}
}
