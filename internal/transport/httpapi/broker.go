package httpapi

import (
	"log/slog"
	"net/http"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/service/broker"
	"github.com/keywell-project/keywell/internal/transport/middleware"
)

// NewBroker returns the handler of a broker that runs alone.
func NewBroker(b *broker.Alone, logger *slog.Logger) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		origin := middleware.Origin(r)
		header := w.Header()
		header[api.HeaderTraceID], header["Cache-Control"], header["Content-Type"] = []string{origin.TraceID}, []string{
			"no-store",
		}, []string{"application/json"}
		body, err := serveBroker(b, w, r, origin)
		if err != nil {
			refusal := middleware.Public(err)
			if refusal.Message != err.Error() {
				logger.Error("request failed", "traceId", origin.TraceID, "error", err)
			}
			if refusal.Code.Status() == http.StatusUnauthorized {
				header.Set("WWW-Authenticate", "Bearer")
			}
			w.WriteHeader(refusal.Code.Status())
			body = marshal(api.ErrorReply{Error: refusal, TraceID: origin.TraceID})
		}
		_, _ = w.Write(body) // the client has gone, and nobody else is to be told
	})
}

func serveBroker(b *broker.Alone, w http.ResponseWriter, r *http.Request, origin access.Origin) ([]byte, error) {
	switch r.Method + " " + r.URL.Path {
	case "GET /healthz":
		return []byte(`{"status":"ok"}`), nil
	case "GET /readyz":
		if !b.Ready() {
			return nil, api.Errorf(api.CodeUnavailable, "the broker has no session with the server: its log says why")
		}
		return []byte(`{"status":"ok"}`), nil
	case "POST /v1/fetch-data":
	default:
		return nil, api.Errorf(api.CodeNotFound, "this is a broker, which serves only POST /v1/fetch-data")
	}
	tenant, err := projectOf(r)
	if err != nil {
		return nil, err
	}
	var req api.Fetch
	body, err := middleware.ReadBody(w, r)
	if err == nil {
		err = decodeBody(body, &req)
	}
	if err != nil {
		return nil, err
	}
	got, err := b.Fetch(r.Context(), origin, middleware.Bearer(r), tenant, req)
	if err != nil {
		return nil, err
	}
	return json.Marshal(got, lenient)
}
