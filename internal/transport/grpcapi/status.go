package grpcapi

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/keywell-project/keywell/api"
)

// errorDomain says in an ErrorInfo that its reason is an [api.Code].
const errorDomain = "keywell"

// fail returns the status that a call ends with.
func (x *call) fail(err error) error {
	// A status that cannot be written must not keep the call for good.
	_ = http.NewResponseController(x.w).SetWriteDeadline(time.Now().Add(sendTimeout))
	if errors.Is(err, errGone) {
		return connect.NewError(connect.CodeUnavailable, errGone)
	}
	if errors.Is(x.ctx.Err(), context.DeadlineExceeded) { // it counts as a failure
		_ = x.mw.Explain(x.w, x.r, x.caller, api.Errorf(api.CodeUnavailable, "the call's deadline has passed"))
	}
	if x.ctx.Err() != nil {
		return x.ctx.Err()
	}
	refusal := x.mw.Explain(x.w, x.r, x.caller, err)
	x.mw.NoteStaleness(x.w.Header())
	// Only a new connection can show a renewed certificate.
	if refusal.Code.Status() == http.StatusUnauthorized && x.r.TLS != nil && len(x.r.TLS.PeerCertificates) > 0 {
		x.w.Header().Set("Connection", "close")
	}
	return statusOf(refusal, x.caller.TraceID)
}

func statusOf(refusal *api.Error, traceID string) *connect.Error {
	// A message may quote a request's bytes, and a status must be UTF-8.
	status := connect.NewError(codeOf(refusal.Code), errors.New(strings.ToValidUTF8(refusal.Message, "?")))
	details := []proto.Message{
		&errdetails.ErrorInfo{Domain: errorDomain, Reason: string(refusal.Code), Metadata: map[string]string{"traceId": traceID}},
	}
	var wait time.Duration
	switch refusal.Code.Status() {
	case http.StatusTooManyRequests:
		wait = refusal.RetryAfter
	case http.StatusBadGateway, http.StatusServiceUnavailable:
		wait = firstDelay()
	}
	if wait > 0 {
		details = append(details, &errdetails.RetryInfo{RetryDelay: durationpb.New(wait)})
		// Clients' retry policies read this, and not the details.
		status.Meta().Set("Grpc-Retry-Pushback-Ms", strconv.FormatInt(wait.Milliseconds(), 10))
	}
	for _, message := range details {
		if detail, err := connect.NewErrorDetail(message); err == nil {
			status.AddDetail(detail)
		}
	}
	return status
}

// codeOf goes by the HTTP status, so that a new error code needs no entry here.
func codeOf(code api.Code) connect.Code {
	switch code.Status() {
	case http.StatusBadRequest, http.StatusUnprocessableEntity:
		return connect.CodeInvalidArgument
	case http.StatusUnauthorized:
		return connect.CodeUnauthenticated
	case http.StatusForbidden:
		return connect.CodePermissionDenied
	case http.StatusNotFound, http.StatusGone:
		return connect.CodeNotFound
	case http.StatusMethodNotAllowed:
		return connect.CodeUnimplemented
	case http.StatusConflict:
		return connect.CodeAborted
	case http.StatusRequestEntityTooLarge, http.StatusTooManyRequests:
		return connect.CodeResourceExhausted
	case http.StatusBadGateway, http.StatusServiceUnavailable:
		return connect.CodeUnavailable
	default:
		return connect.CodeInternal
	}
}
