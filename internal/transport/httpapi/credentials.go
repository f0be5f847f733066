package httpapi

import (
	"cmp"
	"context"
	"net/http"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/access"
)

func (s Services) credentialRoutes() []route {
	const credential = "/v1/credentials/{data_source_id}/{var_name}"
	return []route{
		private("POST", "/secrets", "secret.put", "", creating(s.Secrets.CreateNamed)),
		private("GET", "/secrets", "secret.list", pageParams, pagedInTenant(s.Secrets.ListNamed)),
		private("GET", "/secrets/{id}", "secret.metadata", "", namedInTenant(s.Secrets.Named)),
		private("PUT", "/secrets/{id}", "secret.put", "", putInTenant(s.Secrets.UpdateNamed)),
		private("DELETE", "/secrets/{id}", "secret.destroy", "", removing(s.Secrets.DestroyNamed)),

		private("POST", "/connections", "connection.create", "", creating(s.Connections.Create)),
		private("GET", "/connections", "connection.list", pageParams, pagedInTenant(s.Connections.List)),
		private("GET", "/connections/{id}", "connection.read", "", namedInTenant(s.Connections.Get)),
		private("DELETE", "/connections/{id}", "connection.delete", "", removing(s.Connections.Delete)),
		private("POST", "/connections/{id}/discover", "connection.discover", "", namedInTenant(s.Connections.Discover)),
		private("POST", "/connections/{id}/dsn", "connection.dsn", "", namedInTenant(s.Connections.DSN)),

		private("GET", credential, "secret.read", "", inProject(s.getCredential)),
		private("PUT", credential, "secret.put", "", inProject(s.putCredential)),
		private("DELETE", credential, "secret.delete", "", inProject(s.deleteCredential)),
		private("POST", "/v1/fetch-data", "broker.fetch", "", inProject(s.fetch)),

		private("POST", "/v1/broker/session", "broker.session", "", withBody(s.Broker.Session)),
		private("POST", "/v1/broker/permit", "broker.permit", "", withBody(s.Broker.Permit)),
		private("POST", "/v1/broker/loan", "secret.read", "", withBody(s.Broker.Lend)),
		private("POST", "/v1/broker/report", "broker.report", "", withBody(s.Broker.Report)),
	}
}

// creating is inTenant for a method whose success is a 201.
func creating[Req, Reply any](method func(context.Context, *access.Caller, string, Req) (Reply, error)) func(*exchange) error {
	return func(x *exchange) error {
		var req Req
		if err := x.decode(&req); err != nil {
			return err
		}
		created, err := method(x.ctx, x.caller, x.header(api.HeaderTenant), req)
		if err == nil {
			x.send(http.StatusCreated, marshal(created))
		}
		return err
	}
}

// removing is namedInTenant for a method whose success is a 204.
func removing(method func(ctx context.Context, c *access.Caller, tenant, name string) error) func(*exchange) error {
	return func(x *exchange) error {
		return x.remove(func() error { return method(x.ctx, x.caller, x.header(api.HeaderTenant), x.r.PathValue("id")) })
	}
}

func (x *exchange) remove(method func() error) error {
	err := x.decode(&struct{}{})
	if err == nil {
		err = method()
	}
	if err == nil {
		x.sendStatus(http.StatusNoContent)
	}
	return err
}

// pagedInTenant is paged for a method that also takes the tenant header.
func pagedInTenant[Reply any](
	method func(ctx context.Context, c *access.Caller, tenant, after string, limit int) (Reply, error),
) func(*exchange) error {
	return func(x *exchange) error {
		return paged(func(c *access.Caller, after string, limit int) (Reply, error) {
			return method(x.ctx, c, x.header(api.HeaderTenant), after, limit)
		})(x)
	}
}

// projectOf returns the tenant that either of its two headers names.
func projectOf(r *http.Request) (string, error) {
	project, tenant := r.Header.Get(api.HeaderProject), r.Header.Get(api.HeaderTenant)
	if project != "" && tenant != "" && project != tenant {
		return "", api.Errorf(api.CodeMalformed, "X-Project-ID and %s name different tenants", api.HeaderTenant)
	}
	return cmp.Or(project, tenant), nil
}

func inProject(handle func(x *exchange, tenant string) error) func(*exchange) error {
	return func(x *exchange) error {
		tenant, err := projectOf(x.r)
		if err != nil {
			return err
		}
		return handle(x, tenant)
	}
}

func (x *exchange) credential() api.CredentialRef {
	return api.CredentialRef{DataSource: x.r.PathValue("data_source_id"), Variable: x.r.PathValue("var_name")}
}

func (s Services) getCredential(x *exchange, tenant string) error {
	return x.reply(s.Secrets.Credential(x.ctx, x.caller, tenant, x.credential()))
}

func (s Services) putCredential(x *exchange, tenant string) error {
	var req api.PutCredential
	if err := x.decode(&req); err != nil {
		return err
	}
	return x.reply(s.Secrets.PutCredential(x.ctx, x.caller, tenant, x.credential(), req))
}

func (s Services) deleteCredential(x *exchange, tenant string) error {
	return x.remove(func() error { return s.Secrets.DeleteCredential(x.ctx, x.caller, tenant, x.credential()) })
}

func (s Services) fetch(x *exchange, tenant string) error {
	var req api.Fetch
	if err := x.decode(&req); err != nil {
		return err
	}
	got, err := s.Broker.Fetch(x.ctx, x.caller, tenant, req)
	if err != nil {
		return err
	}
	body, err := json.Marshal(got, lenient)
	if err != nil {
		return err
	}
	x.send(http.StatusOK, body)
	return nil
}
