package broker

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/cache"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/external/egress"
)

const (
	actionFetch = "broker.fetch"

	maxCredentials  = 16
	repliesBytes    = 64 << 20
	defaultReplyTTL = 5 * time.Minute
	maxReplyTTL     = 24 * time.Hour
)

// checkedRequest is a request that has been checked as far as that takes no credential.
type checkedRequest struct {
	call   *egress.Call
	params egress.Values
	// credentials has the path of each that a template names, and paths each once.
	credentials map[string]string
	paths       []string
	runID       string
	// maxAge is that of a cached reply, or 0 for none.
	maxAge time.Duration
}

// label names a fetch in the audit log.
func label(req api.Fetch) string { return strings.Trim(req.Spec.DataSource+"/"+req.Spec.Name, "/") }

func checkRequest(req api.Fetch) (checked *checkedRequest, err error) {
	checked = &checkedRequest{params: egress.Values{}, credentials: map[string]string{}, runID: req.RunID}
	if err := syntax.Line("run_id", req.RunID, syntax.MaxKey); err != nil {
		return nil, err
	}
	if err := syntax.Line("data_source_id and name", label(req), syntax.MaxPath); err != nil {
		return nil, err
	}
	if caching := req.Spec.Caching; caching.TTL < 0 || caching.TTL > int(maxReplyTTL.Seconds()) {
		return nil, api.Errorf(api.CodeInvalid, "caching.ttl must be a number of seconds, up to the limit of %.0f", maxReplyTTL.Seconds())
	} else if caching.Enabled {
		checked.maxAge = cmp.Or(time.Duration(caching.TTL)*time.Second, defaultReplyTTL)
	}
	if checked.call, err = egress.Parse(req.Spec.Source); err != nil {
		return nil, err
	}
	for _, name := range checked.call.Names {
		ref, isCredential := req.Credentials[name]
		switch param, isParam := req.Params[name]; {
		case isCredential && isParam:
			err = api.Errorf(api.CodeInvalid, "{{ %.64s }} is in both credential_refs and configured_params", name)
		case isCredential:
			checked.credentials[name], err = syntax.CredentialPath(ref)
		case isParam:
			checked.params[name], err = syntax.JSON(fmt.Sprintf("configured_params.%.64s", name), param)
		default:
			err = api.Errorf(api.CodeInvalid, "{{ %.64s }} is in neither credential_refs nor configured_params", name)
		}
		if err != nil {
			return nil, err
		}
	}
	checked.paths = slices.Compact(slices.Sorted(maps.Values(checked.credentials)))
	if len(checked.paths) > maxCredentials {
		return nil, api.Errorf(api.CodeInvalid, "the call is over the limit of %d credentials", maxCredentials)
	}
	return checked, nil
}

// credentialSource gives one fetch its credentials.
type credentialSource struct {
	// tenant and since are a tenant's id and the revision that made it.
	tenant string
	since  int64
	// use returns a secret once it has checked and audited its use.
	use func(ctx context.Context, path string) (api.Loan, error)
	// refresh has use give what the server has now, and reports whether that may
	// differ from these.
	refresh func(ctx context.Context, used credentialSet) bool
}

// credentialSet has the credentials of a call, by path.
type credentialSet map[string]api.Loan

// String names them with their versions.
func (l credentialSet) String() string {
	var names []string
	for _, path := range slices.Sorted(maps.Keys(l)) {
		names = append(names, fmt.Sprint(path, "@", l[path].Version))
	}
	return strings.Join(names, ", ")
}

func (l credentialSet) mayGo(to syntax.Host) bool {
	for _, credential := range l {
		if !to.Among(credential.AllowedHosts) {
			return false
		}
	}
	return true
}

type replyKey struct {
	tenant   string
	since    int64
	versions string
	request  [sha256.Size]byte
}

type cachedReply struct {
	api.Fetched
	at  time.Time
	ttl time.Duration
}

// fetcher makes the calls of checked requests.
type fetcher struct {
	client  *egress.Client
	replies cache.Cache[replyKey, cachedReply]
	now     func() time.Time
}

func newFetcher(guard *egress.Guard, now func() time.Time) *fetcher {
	return &fetcher{egress.NewClient(guard), cache.New(cache.Settings[replyKey, cachedReply]{
		Capacity: repliesBytes,
		Weight:   func(key replyKey, r cachedReply) int { return 256 + len(key.versions) + len(r.Data) },
		Lifetime: func(r cachedReply) time.Duration { return r.ttl },
	}), now}
}

// Close drops the connections to outside services.
func (f *fetcher) Close() { f.client.Close() }

// fetch returns the reply, and a summary for the audit log.
func (f *fetcher) fetch(ctx context.Context, checked *checkedRequest, from credentialSource) (_ api.Fetched, summary string, err error) {
	ctx, cancel := checked.call.WithTimeout(ctx)
	defer cancel()
	got, used, err := f.attempt(ctx, checked, from, nil)
	if got.Refused && len(used) > 0 && from.refresh(ctx, used) {
		got, used, err = f.attempt(ctx, checked, from, used)
	}
	summary = fmt.Sprintf("%s %s answered %d", checked.call.Method, checked.call.To, got.Status)
	if got.Cached {
		summary += " earlier"
	}
	if len(used) > 0 {
		summary += ", with " + used.String()
	}
	return got.Fetched, summary, err
}

// attempt also hides the credentials of an earlier one, which a reply may quote.
func (f *fetcher) attempt(
	ctx context.Context, checked *checkedRequest, from credentialSource, earlier credentialSet,
) (got egress.Result, used credentialSet, err error) {
	used = make(credentialSet, len(checked.paths))
	var hidden []api.Values
	for _, path := range checked.paths {
		if used[path], err = from.use(ctx, path); err != nil {
			return got, nil, err
		}
		hidden = append(hidden, used[path].Value, earlier[path].Value)
	}
	values := maps.Clone(checked.params)
	for name, path := range checked.credentials {
		values[name] = used[path].Value
	}
	request, err := checked.call.Fill(values)
	if err != nil {
		return got, nil, err
	}
	var key replyKey
	if checked.maxAge > 0 {
		key = replyKey{from.tenant, from.since, used.String(), request.Digest()}
		if cached, found := f.replies.Get(key); found && f.now().Sub(cached.at) < checked.maxAge {
			cached.Cached = true
			return egress.Result{Fetched: cached.Fetched}, used, nil
		}
	}
	got, err = f.client.Do(ctx, request, used.mayGo, egress.NewRedactor(append(hidden, request.Basic())...))
	if checked.maxAge > 0 && got.Status/100 == 2 {
		f.replies.Set(key, cachedReply{got.Fetched, f.now(), checked.maxAge})
	}
	return got, used, err
}
