package httpapi

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/transport/middleware"
)

func (s Services) auditRoutes() []route {
	const filters = "actor action resource tenant since until "
	return []route{
		private("GET", "/v1/audit", "audit.read", filters+"newestFirst "+pageParams, s.audit),
		private("GET", "/v1/audit/export", "audit.export", filters+"format", s.exportAudit),
		private("GET", "/v1/audit/key", "audit.key", "", func(x *exchange) error { return x.reply(s.Admin.AuditKey(x.caller)) }),
		private("POST", "/v1/audit/verify", "audit.verify", "", s.verifyAudit),
	}
}

func (x *exchange) auditQuery() api.AuditQuery {
	return api.AuditQuery{
		Actor: x.params.Get("actor"), Action: x.params.Get("action"), Resource: x.params.Get("resource"), Tenant: x.params.Get("tenant"),
		Since: x.time("since"), Until: x.time("until"), After: x.params.Get("after"), Limit: x.number("limit", 0),
	}
}

func (s Services) audit(x *exchange) error {
	q := x.auditQuery()
	q.NewestFirst = x.flag("newestFirst")
	if x.badParam != nil {
		return x.badParam
	}
	return x.reply(s.Admin.AuditRecords(x.ctx, x.caller, q))
}

func (s Services) verifyAudit(x *exchange) error {
	return withBody(func(ctx context.Context, c *access.Caller, req api.VerifyAudit) (api.AuditReport, error) {
		x.liftDeadlines()
		defer func() { _ = http.NewResponseController(x.w).SetWriteDeadline(time.Now().Add(middleware.SendTimeout)) }()
		return s.Admin.VerifyAudit(ctx, c, req)
	})(x)
}

func (s Services) exportAudit(x *exchange) error {
	q, format := x.auditQuery(), cmp.Or(x.params.Get("format"), api.AuditJSONLines)
	if x.badParam != nil {
		return x.badParam
	}
	w := &auditDownload{download{exchange: x}, "application/jsonl"}
	if format == api.AuditCSV {
		w.contentType = "text/csv; charset=utf-8"
	}
	x.liftDeadlines()
	err := s.Admin.ExportAudit(x.ctx, x.caller, q, format, w)
	if err == nil || !w.begun {
		return err
	}
	// The status has gone out. A deadline in the past keeps the reply from ending well.
	s.Logger.Error("an export of the audit log failed", "traceId", x.caller.TraceID, "error", err)
	control := http.NewResponseController(x.w)
	_ = control.Flush()
	_ = control.SetWriteDeadline(time.Unix(1, 0))
	return nil
}

// liftDeadlines allows for a search of a large log, which takes longer than a
// request may. A connection that cannot lift them is gone, as the next write tells.
func (x *exchange) liftDeadlines() {
	middleware.ExpectLongWait(x.w)
	control := http.NewResponseController(x.w)
	_, _ = control.SetReadDeadline(time.Time{}), control.SetWriteDeadline(time.Time{})
}

// auditDownload is a download of text, with pauses of any length between its parts.
type auditDownload struct {
	download
	contentType string
}

func (d *auditDownload) Write(data []byte) (int, error) {
	if !d.begun {
		d.begun = true
		d.w.Header().Set("Content-Type", d.contentType)
	}
	defer d.liftDeadlines()
	return d.download.Write(data)
}
