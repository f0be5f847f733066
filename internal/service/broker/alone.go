package broker

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/external/egress"
	"github.com/keywell-project/keywell/internal/external/redis"
	"github.com/keywell-project/keywell/internal/service/secret"
)

// Settings are the part of the settings file that is about the broker.
type Settings struct {
	egress.Settings `yaml:",inline"`
	// CacheFor is the longest that a broker which runs alone relies on what the
	// server said: 60s when 0. ServeStaleFor is how much longer while the server is
	// away: 5m when nil.
	CacheFor      time.Duration  `yaml:"cacheFor"`
	ServeStaleFor *time.Duration `yaml:"serveStaleFor"`
}

// AloneSettings is what an [Alone] is built from. Only Redis may be left out.
type AloneSettings struct {
	Settings
	// Server has the broker's own identity, which may read the credentials.
	Server *client.Client
	// Dir keeps the uses that are yet to be reported.
	Dir    string
	Redis  *redis.Link
	Logger *slog.Logger
	Now    func() time.Time
}

// Alone is a broker that has no database and no key. The server judges its callers,
// lends it their credentials, and audits what it reports.
type Alone struct {
	*fetcher
	timing
	server  *client.Client
	logger  *slog.Logger
	permits *answers[permitKey, api.Permit]
	loans   *answers[loanKey, api.Loan]
	heard   heard
	redis   *redis.Link
	spool   *spool
	// lookups counts the credentials that the server was asked for.
	lookups atomic.Int64
}

type permitKey struct {
	token         [sha256.Size]byte
	tenant, paths string
}

type loanKey struct{ tenant, path string }

// NewAlone returns a broker, which hears of changes and reports only in [Alone.Run].
func NewAlone(settings AloneSettings) (*Alone, error) {
	guard, err := egress.NewGuard(settings.Settings.Settings)
	if err != nil {
		return nil, err
	}
	t := timing{cmp.Or(settings.CacheFor, time.Minute), *cmp.Or(settings.ServeStaleFor, new(5*time.Minute)), settings.Now, new(atomic.Bool)}
	b := &Alone{
		fetcher: newFetcher(guard, t.now), timing: t, server: settings.Server, logger: settings.Logger, redis: settings.Redis,
		permits: newAnswers[permitKey, api.Permit](t), loans: newAnswers[loanKey, api.Loan](t),
	}
	b.spool, err = openSpool(settings.Dir)
	return b, err
}

// Run follows the server's events and reports uses, until ctx ends.
func (b *Alone) Run(ctx context.Context) {
	var loops sync.WaitGroup
	loops.Go(func() { b.follow(ctx) })
	loops.Go(func() { b.spool.run(ctx, b.server, b.logger) })
	loops.Wait()
	b.Close()
}

// Fetch is [Service.Fetch] for the holder of a token.
func (b *Alone) Fetch(ctx context.Context, origin access.Origin, token, tenant string, req api.Fetch) (got api.Fetched, err error) {
	if token == "" {
		return got, api.Errorf(api.CodeUnauthenticated, "no token was sent: add the header Authorization: Bearer TOKEN")
	}
	o, err := newOrder(req)
	if err != nil {
		return got, err
	}
	permit, err := b.permit(ctx, token, tenant, o.paths)
	if err != nil {
		return got, err
	}
	// note returns failure, unless the use cannot be audited.
	note := func(use api.BrokerUse, failure error) error {
		use.Ticket, use.Time, use.RunID = permit.Ticket, b.timing.now(), o.runID
		use.TraceID, use.Address, use.UserAgent = origin.TraceID, origin.Address, origin.UserAgent[:min(len(origin.UserAgent), 128)]
		if refusal, ok := errors.AsType[*api.Error](failure); ok {
			use.Failure = api.Errorf(refusal.Code, "%.1024s", refusal.Message)
		}
		return cmp.Or(b.spool.add(use), failure)
	}
	got, summary, err := b.fetch(ctx, o, lender{
		tenant: permit.Tenant, since: permit.TenantSince,
		use: func(ctx context.Context, path string) (api.Loan, error) {
			key := loanKey{permit.Tenant, path}
			loan, err := b.loans.get(ctx, key, func(ctx context.Context) (*entry[api.Loan], error) { return b.borrowShared(ctx, key) })
			if err == nil {
				err = secret.NeedHost(path, loan.AllowedHosts, o.call.To)
			}
			return loan, note(api.BrokerUse{Path: path, Version: loan.Version, Reason: "for " + o.call.To.String()}, err)
		},
		refresh: func(ctx context.Context, used loans) (changed bool) {
			for path, loan := range used {
				key := loanKey{permit.Tenant, path}
				now := b.loans.renew(ctx, key, func(ctx context.Context) (*entry[api.Loan], error) { return b.borrow(ctx, key) })
				changed = changed || now == nil || !bytes.Equal(now.value.Value, loan.Value)
			}
			return changed
		},
	})
	if err = note(api.BrokerUse{Label: label(req), Reason: summary}, err); err != nil {
		return api.Fetched{}, err
	}
	return got, nil
}

func (b *Alone) permit(ctx context.Context, token, tenant string, paths []string) (api.Permit, error) {
	key := permitKey{sha256.Sum256([]byte(token)), tenant, strings.Join(paths, " ")}
	return b.permits.get(ctx, key, func(ctx context.Context) (*entry[api.Permit], error) {
		asked := b.timing.now()
		permit, err := b.server.BrokerPermit(ctx, api.AskPermit{
			Token: api.SecretText(token), Tenant: tenant, Paths: paths, MinRevision: b.heard.recent(asked),
		})
		if err = b.answer(err); err != nil {
			return nil, err
		}
		if permit.Refusal != nil {
			return nil, permit.Refusal
		}
		return newEntry(b.timing, permit, len(key.paths)+len(permit.Ticket), asked, permit.ExpiresAt), nil
	})
}

// borrow asks the server for a credential.
func (b *Alone) borrow(ctx context.Context, key loanKey) (*entry[api.Loan], error) {
	b.lookups.Add(1)
	asked := b.timing.now()
	loan, err := b.server.BrokerLoan(ctx, api.AskLoan{Tenant: key.tenant, Path: key.path, MinRevision: b.heard.recent(asked)})
	if err = b.answer(err); err != nil {
		return nil, err
	}
	b.share(key, sharedLoan{loan, asked})
	return newEntry(b.timing, loan, len(loan.Value), asked, loan.ExpiresAt), nil
}

// answer notes whether the server is away, and words its error for the broker's
// caller, who is not to take a refusal of the broker for one of its own token.
func (b *Alone) answer(err error) error {
	code := api.CodeOf(err)
	b.away.Store(isOutage(err) && code != api.CodeUpstream)
	switch {
	case err == nil:
		return nil
	case code == "":
		return api.Errorf(api.CodeUnavailable, "the broker cannot reach the server, and has nothing recent enough in its cache")
	case refusesBroker(err):
		return api.Errorf(api.CodeDenied, "the server refuses the broker itself: %v", err)
	}
	return err
}

// Counts are what a broker has done, and how it stands.
type Counts struct {
	// Hits and Misses are the uses of credentials that did not wait for a lookup,
	// and those that did. Lookups are those at the server.
	Hits, Misses, Lookups int64
	// Unreported is in bytes.
	Unreported int64
	Following  bool
}

// Counts returns the present counts.
func (b *Alone) Counts() Counts {
	return Counts{b.loans.hits.Load(), b.loans.misses.Load(), b.lookups.Load(), b.spool.size.Load(), b.heard.following.Load()}
}
