package httpapi

import (
	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/access"
)

func (s Services) deliveryRoutes() []route {
	return []route{
		private("POST", "/v1/ack", "consumer.ack", "", s.ack),
		private("GET", "/v1/consumers", "consumer.list", queryParams+" "+pageParams, s.consumers),
	}
}

func (s Services) ack(x *exchange) error {
	var req api.Ack
	if err := x.decode(&req); err != nil {
		return err
	}
	if req.Query.Tenant == "" {
		req.Query.Tenant = x.header(api.HeaderTenant)
	}
	return x.reply(s.Hub.Ack(x.ctx, x.caller, req))
}

func (s Services) consumers(x *exchange) error {
	return paged(func(c *access.Caller, after string, limit int) (api.ConsumerList, error) {
		return s.Hub.Consumers(x.ctx, c, x.query(), after, limit)
	})(x)
}
