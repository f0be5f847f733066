package grpcapi

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/panics"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/transport/middleware"
)

const (
	// sendTimeout is how long a client may take no data before it loses its call.
	sendTimeout = time.Minute
	// framePrefix is the length of what gRPC puts before a message.
	framePrefix = 5
)

var errGone = errors.New("the client has gone")

// call is one request and its replies. Only its own goroutine uses it.
type call struct {
	w      http.ResponseWriter
	r      *http.Request
	mw     middleware.Middleware
	caller *access.Caller
	// ctx has the client's deadline. It is nil until a method has the call.
	ctx context.Context
}

type callKey struct{}

func callOf(ctx context.Context) *call { return ctx.Value(callKey{}).(*call) }

func begin(mw middleware.Middleware, w http.ResponseWriter, r *http.Request) *call {
	x := &call{w: w, mw: mw, caller: mw.Begin(w, r)}
	x.r = r.WithContext(context.WithValue(r.Context(), callKey{}, x))
	// The library would read an oversized message to its end before refusing it.
	x.r.Body = http.MaxBytesReader(w, r.Body, framePrefix+syntax.MaxBody)
	return x
}

// public serves a method that needs no identity.
func public(mw middleware.Middleware, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(w, begin(mw, w, r).r) })
}

// guarded runs handle for a caller who has been identified. A failure that no
// service method saw is audited under action.
//
// On the wire every method is a stream in both directions. Serving it as one lets
// the caller be known before its message is read, and a bad message be audited.
func guarded[Req, Res any](mw middleware.Middleware, action string, handle func(*call, *connect.BidiStream[Req, Res]) error) http.Handler {
	handler := connect.NewBidiStreamHandler("/", func(ctx context.Context, stream *connect.BidiStream[Req, Res]) error {
		x := callOf(ctx)
		x.ctx, x.r = ctx, x.r.WithContext(ctx)
		err := panics.Catch(func() error {
			if err := x.identify(); err != nil {
				return err
			}
			return handle(x, stream)
		})
		if err == nil {
			return nil
		}
		return x.fail(x.caller.Refuse(action, x.r.Pattern, err))
	}, connect.WithReadMaxBytes(syntax.MaxBody), connect.WithCompressMinBytes(1<<10))

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		x, late := begin(mw, w, r), &lateHeader{ResponseWriter: w}
		defer late.finish()
		middleware.Name(w, action)
		handler.ServeHTTP(late, x.r)
		if x.ctx == nil {
			// The library has refused the call by itself, so only the record is left to make.
			err := x.identify()
			if err == nil {
				err = api.Errorf(api.CodeMalformed, "grpc-encoding or grpc-timeout is not understood")
			}
			_ = x.caller.Refuse(action, r.Pattern, err)
		}
	})
}

func (x *call) identify() error { return x.mw.Identify(x.w, x.r, x.caller, middleware.Bearer(x.r)) }

// private serves a method that takes one message, and sends any number.
func private[Req, Res any](mw middleware.Middleware, action string, handle func(*call, *Req, func(*Res) error) error) http.Handler {
	return guarded(mw, action, func(x *call, stream *connect.BidiStream[Req, Res]) error {
		req, err := receiveOne(stream)
		if err != nil {
			return err
		}
		// The token may have ended while the message arrived.
		if err := x.caller.Recheck(x.ctx); err != nil {
			return err
		}
		return handle(x, req, func(res *Res) error {
			mw.NoteStaleness(x.w.Header())
			return sendWithin(x.w, sendTimeout, func() error { return stream.Send(res) })
		})
	})
}

func unary[Req, Res any](handle func(*call, *Req) (*Res, error)) func(*call, *Req, func(*Res) error) error {
	return func(x *call, req *Req, send func(*Res) error) error {
		res, err := handle(x, req)
		if err != nil {
			return err
		}
		return send(res)
	}
}

// receiveOne reads a whole request. It passes on no error of the library's, which
// could quote the message.
func receiveOne[Req, Res any](stream *connect.BidiStream[Req, Res]) (*Req, error) {
	req, err := stream.Receive()
	if connect.CodeOf(err) == connect.CodeResourceExhausted {
		return nil, api.Errorf(api.CodeTooLarge, "the request's message is over the limit of 4 MiB")
	}
	if api.CodeOf(err) == api.CodeUnavailable {
		return nil, middleware.Public(err)
	}
	if err != nil {
		return nil, api.Errorf(api.CodeMalformed, "the request's message did not arrive whole, or is not of this method's type")
	}
	if _, err := stream.Receive(); !errors.Is(err, io.EOF) {
		return nil, api.Errorf(api.CodeMalformed, "the request must end after one message")
	}
	// A selector that was passed over would give the wrong configuration without a word.
	if hasUnknownField(any(req).(proto.Message).ProtoReflect()) {
		return nil, api.Errorf(api.CodeMalformed, "the request's message has a field that this server does not know")
	}
	return req, nil
}

func hasUnknownField(m protoreflect.Message) bool {
	found := len(m.GetUnknown()) > 0
	m.Range(func(_ protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		if inner, ok := value.Interface().(protoreflect.Message); ok && hasUnknownField(inner) {
			found = true
		}
		return !found
	})
	return found
}

// sendWithin puts a deadline for one message in place of the server's deadlines
// for a whole request. HTTP/2 resets a stream at its deadline even if nothing is
// being written, so none is left standing between messages.
func sendWithin(w http.ResponseWriter, limit time.Duration, send func() error) error {
	control := http.NewResponseController(w)
	if control.SetReadDeadline(time.Time{}) != nil || control.SetWriteDeadline(time.Now().Add(limit)) != nil ||
		send() != nil || control.Flush() != nil || control.SetWriteDeadline(time.Time{}) != nil {
		return errGone
	}
	return nil
}
