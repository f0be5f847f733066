package admin

import (
	"context"
	"io"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/audit"
)

// AuditRecords returns a page of the audit log. A bound caller gets only its
// own tenant's records.
func (s *Service) AuditRecords(ctx context.Context, c *access.Caller, q api.AuditQuery) (api.AuditPage, error) {
	return access.Do(c, "audit.read", q.Resource, func(a *access.Action) (api.AuditPage, error) {
		if err := confine(c, a, "read the audit log", &q); err != nil {
			return api.AuditPage{}, err
		}
		return s.audit.Query(ctx, q)
	})
}

// ExportAudit writes the records that the caller may see as a signed file. Its
// own record is made before the first byte leaves.
func (s *Service) ExportAudit(ctx context.Context, c *access.Caller, q api.AuditQuery, format string, w io.Writer) error {
	_, err := access.Do(c, "audit.export", q.Resource, func(a *access.Action) (struct{}, error) {
		if err := confine(c, a, "export the audit log", &q); err != nil {
			return struct{}{}, err
		}
		return struct{}{}, audit.CheckFormat(format)
	})
	if err != nil {
		return err
	}
	return s.audit.Export(ctx, q, format, w)
}

// confine narrows a query to what the caller may see.
func confine(c *access.Caller, a *access.Action, doing string, q *api.AuditQuery) error {
	tenant, since, err := c.AuditReach(doing, q.Tenant)
	if err != nil {
		return err
	}
	q.Tenant, a.Tenant = tenant, tenant
	if since.After(q.Since) {
		q.Since = since
	}
	return nil
}

// AuditKey returns the key that verifies exports and heads, to any caller.
func (s *Service) AuditKey(c *access.Caller) (api.AuditKey, error) {
	return access.Do(c, "audit.key", "", func(*access.Action) (api.AuditKey, error) {
		return api.AuditKey{PublicKey: s.audit.PublicKey()}, nil
	})
}

// VerifyAudit checks the whole log. Chains span tenants, so a bound caller may not.
func (s *Service) VerifyAudit(ctx context.Context, c *access.Caller, req api.VerifyAudit) (api.AuditReport, error) {
	return access.Do(c, "audit.verify", "", func(a *access.Action) (api.AuditReport, error) {
		if err := c.NeedRole("verify the audit log", "", api.RoleAuditor); err != nil {
			return api.AuditReport{}, err
		}
		report, err := s.audit.Verify(ctx, req)
		if len(report.Damage) > 0 {
			a.Reason = "damage was found"
		}
		return report, err
	})
}
