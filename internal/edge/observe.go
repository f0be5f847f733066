package edge

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/access"
	"github.com/keywell-project/keywell/internal/span"
	"github.com/keywell-project/keywell/internal/telemetry"
)

// reply is a ResponseWriter through which a [Door] tells [Observe] of its request.
type reply struct {
	http.ResponseWriter
	seen   telemetry.Request
	caller *access.Caller
	// request is the one that has been routed, which may be a copy.
	request *http.Request
	place   place
	// flushed says that a part of it has gone out, and begun that this was so before its error.
	flushed, begun bool
}

func (w *reply) WriteHeader(status int) {
	w.seen.Status = cmp.Or(w.seen.Status, status)
	w.ResponseWriter.WriteHeader(status)
}

// Unwrap is for [http.ResponseController], and Flush for the libraries that do without it.
func (w *reply) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *reply) Flush() { _ = w.FlushError() }

func (w *reply) FlushError() error {
	w.flushed = true
	return http.NewResponseController(w.ResponseWriter).Flush()
}

// Observe tells t of each request that next has served, and has a [Door] refuse those that
// are too many.
func Observe(t *telemetry.Telemetry, next http.Handler) http.Handler {
	shared := &load{began: time.Now()}
	return http.HandlerFunc(func(inner http.ResponseWriter, r *http.Request) {
		w := &reply{ResponseWriter: inner, place: place{load: shared}, seen: telemetry.Request{Start: time.Now(), Kind: telemetry.Other}}
		defer w.place.release()
		if t.Tracing() {
			w.seen.Parts = new(span.Recorder)
			r = r.WithContext(span.Record(r.Context(), w.seen.Parts))
		}
		w.request = r
		next.ServeHTTP(w, r)

		seen := &w.seen
		seen.End, seen.Route, seen.Status = time.Now(), cmp.Or(w.request.Pattern, "none"), cmp.Or(seen.Status, http.StatusOK)
		seen.Stale = inner.Header()[api.HeaderStaleAge] != nil
		// gRPC refuses with a status of 200. So does a stream that has begun, which has not failed.
		if seen.Code != "" && seen.Status == http.StatusOK && (seen.Kind != telemetry.Stream || !w.begun) {
			seen.Status = api.Code(seen.Code).Status()
		}
		if c := w.caller; c != nil {
			did := c.Doings()
			seen.TraceID, seen.Actor, seen.Quiet = c.TraceID, c.Name, did.Summarized
			if seen.Tenant, seen.Env, seen.Service = did.Tenant, did.Env, did.Service; did.Wrote && seen.Kind != telemetry.Proxy {
				seen.Kind = telemetry.Write
			}
		}
		t.Note(r.Context(), seen)
	})
}

// observe makes c the caller of w's request. With traces, the request gets a span of its
// own, which its events then name as their parent.
func observe(w http.ResponseWriter, r *http.Request, c *access.Caller) {
	observed, ok := w.(*reply)
	if !ok {
		return
	}
	if observed.caller != nil { // greeted again, for a page that explains its refusal
		c.Origin = observed.caller.Origin
		return
	}
	if observed.caller, observed.request = c, r; observed.seen.Parts != nil {
		observed.seen.Parent = c.TraceParent
		c.TraceParent = fmt.Sprintf("00-%s-%016x-01", c.TraceID, rand.Uint64()|1)
		observed.seen.Own = c.TraceParent
	}
}

// Name says which action a request is for, as the audit log has it.
func Name(w http.ResponseWriter, action string) {
	if observed, ok := w.(*reply); ok {
		observed.seen.Action, observed.seen.Kind = action, telemetry.KindOf(action)
	}
}

// BePatient says that a request takes as long as its caller has asked, and so is not slow.
func BePatient(w http.ResponseWriter) {
	if observed, ok := w.(*reply); ok {
		observed.seen.Patient = true
		observed.place.release()
	}
}
