package watch

import (
	"cmp"
	"context"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/service/resolve"
)

// answer is what a consumer said of a result. The zero verdict is silence.
type answer struct {
	ETag     string
	Revision int64
	Secrets  []api.HeldSecret `json:",omitempty"`
	Error    string           `json:",omitzero"`
}

// resultKey names a result, whose ETag decides the versions of its secrets.
type resultKey struct{ tenant, eTag string }

// remember keeps a result's versions for its acknowledgement, which may come after
// the next change.
func (cs *Consumers) remember(result *resolve.Result) {
	if versions := result.Versions(); versions != nil {
		cs.versions.SetIfAbsent(resultKey{result.Scope.Tenant, result.ETag}, versions)
	}
}

// Ack notes that one of the caller's own consumers has applied a result, or refused it.
func (cs *Consumers) Ack(ctx context.Context, c *access.Caller, ack api.Ack) (struct{}, error) {
	return access.Do(c, "consumer.ack", "", func(a *access.Action) (none struct{}, err error) {
		req, err := resolve.Authorize(ctx, c, a, ack.Query)
		if err != nil {
			return none, err
		}
		if err := checkAck(ack); err != nil {
			return none, err
		}
		id := consumerID(a, req.Save())
		if !cs.registry.has(id) {
			row, err := cs.committer.DB.Consumer(ctx, id)
			if err != nil {
				return none, err
			}
			if row == nil {
				return none, api.Errorf(api.CodeNotFound,
					"the caller has opened no watch with this query, and can acknowledge only for its own")
			}
		}
		v := answer{ETag: ack.ETag, Revision: ack.Revision}
		a.Reason = string(ack.Status)
		if ack.Status == api.AckFailed {
			v.Error = cmp.Or(strings.ToValidUTF8(ack.Error[:min(len(ack.Error), syntax.MaxReason)], ""), "no reason was given")
		} else {
			v.Secrets = cs.versionsOf(ctx, req, ack.ETag)
		}
		sealed := cs.registry.ack(id, v, ack.Status == api.AckApplied)
		// Whoever waits for this answer then need not open it.
		if known, ok := cs.opened.Get(id); ok && ack.Status == api.AckApplied {
			cs.opened.Set(id, &consumer{
				id: known.id, subscription: known.subscription, applied: v, sealed: [...][]byte{known.sealed[0], sealed, nil},
			})
		}
		return none, nil
	})
}

func checkAck(ack api.Ack) error {
	switch {
	case ack.Query.Instance == "":
		return api.Errorf(api.CodeMalformed, "query.instanceId is required")
	case ack.Status != api.AckApplied && ack.Status != api.AckFailed:
		return api.Errorf(api.CodeMalformed, "status must be applied or failed")
	case ack.Revision < 0:
		return api.Errorf(api.CodeMalformed, "revision must be that of the result")
	}
	return syntax.Name("eTag", ack.ETag)
}

func (cs *Consumers) versionsOf(ctx context.Context, req *resolve.Request, eTag string) []api.HeldSecret {
	key := resultKey{req.Save().Scope.Tenant, eTag}
	versions, known := cs.versions.Get(key)
	if !known {
		// Another node may have sent it.
		if result, err := cs.resolver.Evaluate(ctx, req); err == nil && result.ETag == eTag {
			versions = result.Versions()
		}
	}
	return versions
}
