package httpapi

import (
	"net/http"
	"strconv"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/service/resolve"
	"github.com/keywell-project/keywell/internal/service/watch"
)

func (s Services) resolve(x *exchange) error {
	options := resolve.Options{
		Trace: x.flag("trace"), Inline: x.params.Has("secrets"), IfNoneMatch: syntax.ETags(x.header("If-None-Match")),
		At: x.params.Get("at"),
	}
	if options.Inline && x.params.Get("secrets") != "inline" {
		x.refuseParam("secrets", "inline")
	}
	format := x.format()
	if format != "" && options.Trace {
		x.refuseParam("trace", "left out with format")
	}
	if x.badParam != nil {
		return x.badParam
	}
	answer, err := s.Resolver.Resolve(x.ctx, x.caller, x.query(), options)
	if err != nil {
		return err
	}
	x.setETag(answer.ETag)
	if answer.NotModified {
		x.sendStatus(http.StatusNotModified)
		return nil
	}
	if format != "" {
		return x.sendResolved(format, answer)
	}
	s.SendWith(x.w, func(b []byte) []byte {
		b = openResult(b, answer.Encoded, answer.ETag, answer.Revision)
		if options.Trace {
			b = append(append(b, `,"trace":`...), marshal(answer.Trace)...)
		}
		b = appendList(b, `,"inlined":`, answer.Inlined)
		b = appendList(b, `,"withheld":`, answer.Withheld)
		return append(appendList(b, `,"warnings":`, answer.Warnings), '}')
	})
	return nil
}

// openResult appends the fields that a resolve and a snapshot share, and
// leaves the object open.
func openResult(b, data []byte, eTag string, revision int64) []byte {
	b = append(append(b, `{"data":`...), data...)
	b = append(append(b, `,"eTag":"`...), eTag...)
	return strconv.AppendInt(append(b, `","revision":`...), revision, 10)
}

func appendList(b []byte, field string, list []string) []byte {
	if len(list) == 0 {
		return b
	}
	return append(append(b, field...), marshal(list)...)
}

func (s Services) watch(x *exchange) error {
	return x.stream(func() error {
		send := func(update watch.Update) error { return x.sendStreamed(updateEvent(update)) }
		stream, err := s.Hub.Open(x.ctx, x.caller, x.query(), x.header("Last-Event-Id"), send)
		if err != nil {
			return err
		}
		line := s.Detach(x.w, x.r)
		if line == nil {
			return stream.Wait(x.ctx, send)
		}
		stream.Follow(line.Context(),
			func(update watch.Update) error { return line.Send(updateEvent(update)) },
			func(reason error) { line.End(reason, closedEvent) })
		return nil
	})
}

func updateEvent(update watch.Update) []byte {
	switch {
	case update.Status != nil:
		return event(api.EventStatus, "", marshal(update.Status))
	case update.Result == nil:
		return []byte(": heartbeat\n\n")
	case update.Change != nil:
		return event(api.EventChanged, update.Cursor(), update.Change.Encoded)
	}
	snapshot := openResult(nil, update.Result.Data(), update.Result.ETag, update.Result.Revision)
	if update.Reset {
		snapshot = append(snapshot, `,"reset":true`...)
	}
	return event(api.EventSnapshot, update.Cursor(), append(snapshot, '}'))
}
