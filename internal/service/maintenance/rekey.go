package maintenance

import (
	"cmp"
	"context"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/jobs"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/service/bundle"
	"github.com/keywell-project/keywell/internal/service/secret"
)

// timerReseal works through a tenant's data, so a rotation outlives the node and
// the client that began it. Its subject is the tenant.
const timerReseal = "reseal"

// progress is the timer's data.
type progress struct {
	Done, Total int64
	// Receipt is the cursor until ReceiptsDone. Receipts are not counted.
	ReceiptsDone bool
	Receipt      []byte
	// SecretsDone says that the cursor is Bundle and Version, not Secret.
	SecretsDone bool
	Secret      []byte
	Bundle      string
	Version     int
	// LastSecret is the highest id when the rotation began.
	LastSecret []byte
}

// Keys has the operations on keys.
type Keys struct {
	Committer *access.Committer
	Root      *seal.Root
}

// Rotate begins the rotation of a tenant's data key, unless one is under way, or
// rotates the root key.
func (s Keys) Rotate(ctx context.Context, c *access.Caller, req api.RotateKey) (api.KeyStatus, error) {
	return access.Do(c, "key.rotate", cmp.Or(req.Tenant, "root"), func(a *access.Action) (status api.KeyStatus, err error) {
		if err := c.NeedEverything("rotate keys"); err != nil {
			return status, err
		}
		if err := syntax.OptionalName("tenant", req.Tenant); err != nil {
			return status, err
		}
		if req.Root == (req.Tenant != "") {
			return status, api.Errorf(api.CodeMalformed, "give either tenant or root")
		}
		rotate := func(ctx context.Context, ch *access.Change) error { return s.begin(ctx, ch, req.Tenant) }
		a.Tenant = req.Tenant
		if req.Root {
			if err := s.Root.Reload(); err != nil {
				return status, api.Errorf(api.CodeInvalid, "the root keys cannot be read again: %v", err)
			}
			rotate = s.rewrap
		}
		_, err = a.Commit(ctx, func(ctx context.Context, ch *access.Change) (err error) {
			if err = rotate(ctx, ch); err == nil {
				status, err = s.status(ctx, ch.Reader, req.Tenant)
			}
			return err
		})
		return status, err
	})
}

// rewrap puts every key under the node's first root key. No data is resealed,
// so it is one write.
func (s Keys) rewrap(ctx context.Context, ch *access.Change) error {
	inUse, err := s.Root.InUse(ctx, ch.Reader)
	if err != nil {
		return err
	}
	if inUse.ID() == s.Root.ID() {
		return api.Errorf(api.CodeConflict, "this node's first root key, %s, is in use already: put a new one before it on every node",
			inUse.ID())
	}
	keys, err := ch.AllKeys(ctx)
	for i := 0; i < len(keys) && err == nil; i++ {
		keys[i], err = s.Root.Rewrap(keys[i])
		ch.SaveKey(keys[i])
	}
	ch.Add("key.rotate", changelog.Event{Type: changelog.KeyRotated, Resource: s.Root.ID()})
	return err
}

// begin makes a new version the one that seals. The old one goes on opening.
func (s Keys) begin(ctx context.Context, ch *access.Change, id string) error {
	owner := seal.TenantOwner(id)
	versions, err := ch.Keys(ctx, owner)
	if err != nil || len(versions) > 1 {
		return err
	}
	if len(versions) == 0 {
		return api.Errorf(api.CodeNotFound, "there is no tenant %s", id)
	}
	root, err := s.Root.InUse(ctx, ch.Reader)
	if err != nil {
		return err
	}
	secrets, err := ch.CountSecrets(ctx, id)
	if err != nil {
		return err
	}
	bundles, err := ch.CountBundleVersions(ctx, id)
	if err != nil {
		return err
	}
	last, err := ch.LastSecretID(ctx, id)
	if err != nil {
		return err
	}
	// Nothing is sealed under any number but the one present, so each is free.
	next := versions[0].Version%255 + 1
	versions[0].Active = false
	ch.SaveKey(versions[0])
	ch.SaveKey(root.NewKey(owner, next))
	ch.Add("key.rotate", changelog.Event{Type: changelog.TenantRekeyed, Tenant: id, Resource: id, Version: next})
	if err := ch.SetKeyVersion(ctx, id, next); err != nil {
		return err
	}
	return goOn(ch, id, progress{Total: secrets + bundles, SecretsDone: last == nil, LastSecret: last})
}

func goOn(ch *access.Change, tenant string, p progress) error {
	data, err := json.Marshal(p)
	ch.SaveTimer(store.Timer{Timer: api.Timer{Kind: timerReseal, Subject: tenant, DueAt: ch.Now, Tenant: tenant}, Data: string(data)})
	return err
}

// Job returns the task that reseals.
func (s Keys) Job() jobs.Job {
	return jobs.Job{Kind: timerReseal, Batch: 1, Run: func(ctx context.Context, due []store.Timer, failed func(store.Timer, error)) {
		if err := s.Committer.Work(ctx, func(ctx context.Context, ch *access.Change) error {
			return s.step(ctx, ch, due[0].Subject)
		}); err != nil {
			failed(due[0], err)
		}
	}}
}

// step reseals a little, or at the end destroys the old version. Behind the
// cursor nothing old can appear, for a write with an old key is refused. Rows
// that were added since the start are passed over, or steady writes would keep
// the end out of reach.
func (s Keys) step(ctx context.Context, ch *access.Change, tenant string) error {
	t, p, err := readProgress(ctx, ch.Reader, tenant)
	if err != nil || t == nil {
		return err
	}
	versions, err := ch.Keys(ctx, seal.TenantOwner(tenant))
	if err != nil || len(versions) < 2 { // the tenant has been deleted
		ch.DeleteTimer(timerReseal, tenant)
		return err
	}
	key, err := s.Root.Unwrap(versions...)
	if err != nil {
		return err
	}
	var count int
	if !p.ReceiptsDone {
		p.Receipt, err = access.ResealReceipts(ctx, ch.Tx, key, tenant, p.Receipt)
		p.ReceiptsDone = p.Receipt == nil
	} else if !p.SecretsDone {
		count, p.Secret, err = secret.Reseal(ctx, ch.Tx, key, tenant, p.Secret, p.LastSecret)
		p.SecretsDone = count == 0
	} else if count, p.Bundle, p.Version, err = bundle.Reseal(ctx, ch.Tx, key, tenant, p.Bundle, p.Version); err == nil && count == 0 {
		ch.DeleteTimer(timerReseal, tenant)
		ch.DeleteInactiveKeys(seal.TenantOwner(tenant))
		ch.Add("key.retire", changelog.Event{Type: changelog.KeyRotated, Tenant: tenant, Resource: tenant})
		return nil
	}
	p.Done += int64(count)
	if err != nil {
		return err
	}
	return goOn(ch, tenant, p)
}

func readProgress(ctx context.Context, r store.Reader, tenant string) (t *store.Timer, p progress, err error) {
	t, err = r.Timer(ctx, timerReseal, tenant)
	if t != nil {
		err = json.Unmarshal([]byte(t.Data), &p)
	}
	return t, p, err
}

// Status describes the root key, and a tenant's data key unless tenant is empty.
func (s Keys) Status(ctx context.Context, c *access.Caller, tenant string) (api.KeyStatus, error) {
	return access.Do(c, "key.status", tenant, func(*access.Action) (status api.KeyStatus, err error) {
		if err := c.NeedEverything("see keys"); err != nil {
			return status, err
		}
		if err := syntax.OptionalName("tenantId", tenant); err != nil {
			return status, err
		}
		err = s.Committer.DB.Read(ctx, func(r store.Reader) (err error) {
			status, err = s.status(ctx, r, tenant)
			return err
		})
		return status, err
	})
}

func (s Keys) status(ctx context.Context, r store.Reader, tenant string) (status api.KeyStatus, err error) {
	root, err := s.Root.InUse(ctx, r)
	if err != nil {
		return status, err
	}
	status = api.KeyStatus{RootKey: root.ID(), Tenant: tenant}
	if tenant == "" {
		return status, nil
	}
	versions, err := r.Keys(ctx, seal.TenantOwner(tenant))
	if err != nil {
		return status, err
	}
	if len(versions) == 0 {
		return status, api.Errorf(api.CodeNotFound, "there is no tenant %s", tenant)
	}
	for _, v := range versions {
		if v.Active {
			status.Version = v.Version
		}
	}
	t, p, err := readProgress(ctx, r, tenant)
	if t != nil {
		status.Rotating, status.Done, status.Total, status.Error = true, p.Done, max(p.Done, p.Total), t.Error
	}
	return status, err
}
