package httpapi

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"path"
	"runtime/debug"
	"strconv"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/access"
	"github.com/keywell-project/keywell/internal/backup"
	"github.com/keywell-project/keywell/internal/broker"
	"github.com/keywell-project/keywell/internal/config"
	"github.com/keywell-project/keywell/internal/connection"
	"github.com/keywell-project/keywell/internal/delivery"
	"github.com/keywell-project/keywell/internal/metrics"
	"github.com/keywell-project/keywell/internal/rekey"
	"github.com/keywell-project/keywell/internal/secret"
	"github.com/keywell-project/keywell/internal/sink"
)

// Services is what the routes call.
type Services struct {
	Gate        *access.Gate
	Secrets     *secret.Service
	Config      *config.Service
	Connections connection.Service
	Broker      *broker.Service
	Hub         *delivery.Hub
	Sinks       *sink.Service
	Keys        rekey.Service
	Backups     *backup.Service
	Metrics     *metrics.Metrics
	Logger      *slog.Logger
	// Stopping reports whether the node wants its clients to go elsewhere.
	Stopping func() bool
}

// New returns the handler of every route.
func New(s Services) http.Handler {
	mux := http.NewServeMux()
	methods := map[string][]string{}
	for _, rt := range s.routes() {
		mux.Handle(rt.method+" "+rt.path, s.serve(rt))
		methods[rt.path] = append(methods[rt.path], rt.method)
	}
	for pattern, allowed := range methods {
		mux.Handle(pattern, s.serve(route{action: "request", params: anyParams, handle: func(x *exchange) error {
			x.w.Header().Set("Allow", strings.Join(allowed, ", "))
			return api.Errorf(api.CodeMethodNotAllowed, "%s takes %s", pattern, strings.Join(allowed, ", "))
		}}))
	}
	unknown := s.serve(route{action: "request", params: anyParams, handle: func(*exchange) error {
		return api.Errorf(api.CodeNotFound, "there is no such route: api/openapi.yaml lists them")
	}})
	mux.Handle("/", unknown)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The mux would redirect these, with no identity, trace id or audit record.
		if given := r.URL.EscapedPath(); !strings.HasPrefix(given, "/") || path.Clean(given) != given {
			unknown(w, r)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

func (s Services) serve(rt route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		x := &exchange{w: w, r: r, ctx: r.Context(), gate: s.Gate, caller: s.Gate.NewCaller(originOf(r))}
		header := w.Header()
		header[api.HeaderTraceID] = []string{x.caller.TraceID}
		header["Cache-Control"] = []string{"no-store"}
		if s.Stopping() {
			header["Connection"] = []string{"close"}
		}
		err := s.run(x, rt)
		if err == nil {
			return
		}
		if !rt.public {
			// The route's pattern is recorded, not the URL: that can hold anything.
			err = x.caller.Refuse(rt.action, r.Pattern, err)
		}
		refusal := publicError(err)
		x.fail(refusal)
		// An outage is logged once, not for each request.
		if refusal.Code.Status() >= 500 && x.ctx.Err() == nil && refusal.Message != err.Error() && !x.stale {
			s.Logger.Error("request failed", "route", r.Pattern, "traceId", x.caller.TraceID, "error", err)
		}
	}
}

func (s Services) run(x *exchange, rt route) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	if rt.public {
		return rt.handle(x)
	}
	// Catch up first, so that the identity is checked at that revision too.
	behind := s.catchUp(x)
	if err := s.Gate.Identify(x.ctx, x.caller, credentials(x.r)); err != nil {
		return err
	}
	if behind != nil {
		return behind
	}
	if err := x.parseParams(rt.params); err != nil {
		return err
	}
	return rt.handle(x)
}

func (s Services) catchUp(x *exchange) error {
	text := x.header(api.HeaderMinRevision)
	if text == "" {
		return nil
	}
	revision, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return api.Errorf(api.CodeMalformed, "%s must be a revision", api.HeaderMinRevision)
	}
	return s.Gate.CatchUp(x.ctx, int64(revision))
}

func credentials(r *http.Request) access.Credentials {
	offered := access.Credentials{Bearer: bearer(r)}
	if r.TLS != nil {
		offered.Certificates = r.TLS.PeerCertificates
	}
	return offered
}

func bearer(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

func originOf(r *http.Request) access.Origin {
	origin := access.Origin{UserAgent: r.UserAgent()}
	origin.Address, _, _ = net.SplitHostPort(r.RemoteAddr)
	if parent := r.Header.Get("Traceparent"); validTraceParent(parent) {
		origin.TraceID, origin.TraceParent = parent[3:35], parent
		return origin
	}
	var id [16]byte
	binary.BigEndian.PutUint64(id[:], rand.Uint64())
	binary.BigEndian.PutUint64(id[8:], rand.Uint64())
	origin.TraceID = hex.EncodeToString(id[:])
	return origin
}

// validTraceParent accepts version 00 of W3C Trace Context.
func validTraceParent(header string) bool {
	if len(header) != 55 || header[:3] != "00-" || header[35] != '-' || header[52] != '-' {
		return false
	}
	trace, parent, flags := header[3:35], header[36:52], header[53:]
	return strings.Trim(trace+parent+flags, "0123456789abcdef") == "" && strings.Trim(trace, "0") != "" && strings.Trim(parent, "0") != ""
}
