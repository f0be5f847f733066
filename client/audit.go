package client

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/keywell-project/keywell/api"
)

// Audit returns a page of the audit log, oldest first.
func (c *Client) Audit(ctx context.Context, q api.AuditQuery) (api.AuditPage, error) {
	params := auditParams(q)
	if q.NewestFirst {
		params.Set("newestFirst", "true")
	}
	return get[api.AuditPage](ctx, c, "/v1/audit", params)
}

// ExportAudit writes the records that q selects to w, as [api.AuditJSONLines]
// or [api.AuditCSV], with a signature as the last line. It has no pages, so
// q.After and q.Limit must be unset.
func (c *Client) ExportAudit(ctx context.Context, q api.AuditQuery, format string, w io.Writer) error {
	params := auditParams(q)
	params.Set("format", format)
	reply, err := c.send(ctx, request{method: http.MethodGet, path: "/v1/audit/export", params: params})
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if _, err := io.Copy(w, reply.Body); err != nil {
		return fmt.Errorf("the export with the trace id %s did not arrive whole: %w", reply.Header.Get(api.HeaderTraceID), err)
	}
	return nil
}

// AuditKey returns the key that verifies exports and heads.
func (c *Client) AuditKey(ctx context.Context) (api.AuditKey, error) {
	return get[api.AuditKey](ctx, c, "/v1/audit/key", nil)
}

// VerifyAudit has the server check the whole audit log. Damage is in the
// report, and is not an error. Only ctx limits how long it takes.
func (c *Client) VerifyAudit(ctx context.Context, req api.VerifyAudit) (report api.AuditReport, err error) {
	reply, err := c.send(ctx, request{method: http.MethodPost, path: "/v1/audit/verify", body: req})
	if err != nil {
		return report, err
	}
	defer reply.Body.Close()
	if err := json.NewDecoder(reply.Body).Decode(&report); err != nil {
		return api.AuditReport{}, err
	}
	if report.Head == "" {
		return api.AuditReport{}, c.foreignReply()
	}
	return report, nil
}

func auditParams(q api.AuditQuery) url.Values {
	params := Page{q.After, q.Limit}.params()
	for name, value := range map[string]string{"actor": q.Actor, "action": q.Action, "resource": q.Resource, "tenant": q.Tenant} {
		if value != "" {
			params.Set(name, value)
		}
	}
	for name, value := range map[string]time.Time{"since": q.Since, "until": q.Until} {
		if !value.IsZero() {
			params.Set(name, value.Format(time.RFC3339Nano))
		}
	}
	return params
}
