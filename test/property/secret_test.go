package property_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// modelSecret is a secret as the design describes it.
type modelSecret struct {
	current, keep int
	values        map[int]string
	states        map[int]api.VersionState
}

func (m *modelSecret) add(values string) {
	m.current++
	m.values[m.current], m.states[m.current] = values, api.StateActive
	m.prune()
}

func (m *modelSecret) prune() {
	maps.DeleteFunc(m.states, func(version int, _ api.VersionState) bool { return version <= m.current-m.keep })
}

// find returns the version that a request means, and the refusal of reading it.
func (m *modelSecret) find(version *int) (int, api.Code) {
	if m == nil {
		return 0, api.CodeNotFound
	}
	if version == nil {
		version = &m.current
	}
	return *version, map[api.VersionState]api.Code{
		"": api.CodeNotFound, api.StateDeleted: api.CodeDeleted, api.StateDestroyed: api.CodeDestroyed,
	}[m.states[*version]]
}

type lifecycle struct {
	ctx     context.Context
	client  *client.Client
	secrets map[string]*modelSecret
}

var (
	anyPath    = rapid.SampledFrom([]string{"a", "a/b", "A"})
	anyVersion = rapid.Ptr(rapid.IntRange(1, 5), true)
)

func want(t *rapid.T, err error, code api.Code) bool {
	t.Helper()
	if api.CodeOf(err) != code || code == "" && err != nil {
		t.Fatalf("got %v, want %q", err, code)
	}
	return code == ""
}

func (l *lifecycle) Put(t *rapid.T) {
	req := api.PutSecret{
		Path:        anyPath.Draw(t, "path"),
		Values:      fmt.Appendf(nil, `{"n":%d}`, rapid.Int64().Draw(t, "n")),
		MaxVersions: rapid.Ptr(rapid.IntRange(1, 4), true).Draw(t, "maxVersions"),
	}
	m := l.secrets[req.Path]
	if m == nil {
		m = &modelSecret{keep: 10, values: map[int]string{}, states: map[int]api.VersionState{}}
	}
	req.CAS = rapid.SampledFrom([]*int{nil, nil, new(m.current), new(0), new(m.current + 1)}).Draw(t, "cas")
	written, err := l.client.PutSecret(l.ctx, req)
	if req.CAS != nil && *req.CAS != m.current {
		want(t, err, api.CodeConflict)
		return
	}
	if req.MaxVersions != nil {
		m.keep = *req.MaxVersions
	}
	m.add(string(req.Values))
	l.secrets[req.Path] = m
	if want(t, err, "") && written.Version != m.current {
		t.Fatalf("made version %d, want %d", written.Version, m.current)
	}
}

func (l *lifecycle) Rollback(t *rapid.T) {
	req := api.RollbackSecret{Path: anyPath.Draw(t, "path"), Version: rapid.IntRange(1, 5).Draw(t, "version")}
	m := l.secrets[req.Path]
	if _, code := m.find(&req.Version); want(t, Refusal(l.client.RollbackSecret(l.ctx, req)), code) {
		m.add(m.values[req.Version])
	}
}

func (l *lifecycle) Configure(t *rapid.T) {
	req := api.SecretSettings{Path: anyPath.Draw(t, "path"), MaxVersions: new(rapid.IntRange(1, 12).Draw(t, "maxVersions"))}
	_, err := l.client.SecretMetadata(l.ctx, req)
	if m := l.secrets[req.Path]; m == nil {
		want(t, err, api.CodeNotFound)
	} else if want(t, err, "") {
		m.keep = *req.MaxVersions
		m.prune()
	}
}

func (l *lifecycle) Delete(t *rapid.T)   { l.move(t, l.client.DeleteSecret, api.StateDeleted) }
func (l *lifecycle) Undelete(t *rapid.T) { l.move(t, l.client.UndeleteSecret, api.StateActive) }

func (l *lifecycle) Destroy(t *rapid.T) {
	l.move(t, func(ctx context.Context, req api.SecretVersion) (api.Committed, error) {
		return l.client.DestroySecret(ctx, api.DestroySecret{Path: req.Path, Version: req.Version})
	}, api.StateDestroyed)
}

func (l *lifecycle) move(t *rapid.T, call func(context.Context, api.SecretVersion) (api.Committed, error), to api.VersionState) {
	req := api.SecretVersion{Path: anyPath.Draw(t, "path"), Version: anyVersion.Draw(t, "version")}
	m := l.secrets[req.Path]
	version, code := m.find(req.Version)
	if code == api.CodeDeleted || code == api.CodeDestroyed && to == api.StateDestroyed {
		code = ""
	}
	if !want(t, Refusal(call(l.ctx, req)), code) {
		return
	}
	m.states[version] = to
	if to == api.StateDestroyed && req.Version == nil {
		delete(l.secrets, req.Path)
	}
}

func (l *lifecycle) Check(t *rapid.T) {
	if got := Must(l.client.ListSecrets(l.ctx, api.ListSecrets{})).Paths; !slices.Equal(got, slices.Sorted(maps.Keys(l.secrets))) {
		t.Fatalf("the list is %q", got)
	}
	path := anyPath.Draw(t, "checked path")
	m := l.secrets[path]
	for _, asked := range []*int{nil, anyVersion.Draw(t, "checked version")} {
		version, code := m.find(asked)
		got, err := l.client.GetSecret(l.ctx, api.SecretVersion{Path: path, Version: asked})
		if want(t, err, code) && (got.Version != version || string(got.Values) != m.values[version]) {
			t.Fatalf("read %s as version %d, want %s as %d", string(got.Values), got.Version, m.values[version], version)
		}
	}
	if m == nil {
		return
	}
	metadata := Must(l.client.SecretMetadata(l.ctx, api.SecretSettings{Path: path}))
	states := map[int]api.VersionState{}
	for _, v := range metadata.Versions {
		states[v.Version] = v.State
	}
	if !maps.Equal(states, m.states) || metadata.CurrentVersion != m.current || metadata.MaxVersions != m.keep ||
		metadata.OldestVersion != slices.Min(slices.Collect(maps.Keys(m.states))) {
		t.Fatalf("the metadata is %+v, want %+v", metadata, m)
	}
}

func TestTheLifecycleOfSecretsFollowsItsModel(t *testing.T) {
	t.Parallel()
	s, runs := Start(t), 0
	rapid.Check(t, func(rt *rapid.T) {
		runs++
		tenant := fmt.Sprint("run", runs)
		s.Tenant(tenant, "")
		rt.Repeat(rapid.StateMachineActions(&lifecycle{t.Context(), s.Client(s.Settings.AdminToken, tenant), map[string]*modelSecret{}}))
	})
}
