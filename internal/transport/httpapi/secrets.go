package httpapi

import (
	"strconv"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

func (s Services) getSecret(x *exchange) error {
	var req api.SecretVersion
	if err := x.decode(&req); err != nil {
		return err
	}
	secret, err := s.Secrets.Get(x.ctx, x.caller, x.header(api.HeaderTenant), req)
	if err != nil {
		return err
	}
	s.SendWith(x.w, func(b []byte) []byte {
		b = syntax.AppendString(append(b, `{"path":`...), secret.Path)
		b = append(append(b, `,"values":`...), secret.Values...)
		b = strconv.AppendInt(append(b, `,"version":`...), int64(secret.Version), 10)
		b = appendTime(append(b, `,"createdAt":`...), &secret.CreatedAt)
		b = appendTime(append(b, `,"expiresAt":`...), secret.ExpiresAt)
		return append(b, '}')
	})
	return nil
}

func appendTime(b []byte, t *time.Time) []byte {
	if t == nil {
		return append(b, "null"...)
	}
	return append(t.AppendFormat(append(b, '"'), time.RFC3339Nano), '"')
}
