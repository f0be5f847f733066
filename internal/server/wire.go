package server

import (
	"context"
	"fmt"

	"github.com/keywell-project/keywell/internal/access"
	"github.com/keywell-project/keywell/internal/audit"
	"github.com/keywell-project/keywell/internal/backup"
	"github.com/keywell-project/keywell/internal/broker"
	"github.com/keywell-project/keywell/internal/config"
	"github.com/keywell-project/keywell/internal/connection"
	"github.com/keywell-project/keywell/internal/delivery"
	"github.com/keywell-project/keywell/internal/edge"
	"github.com/keywell-project/keywell/internal/fetch"
	"github.com/keywell-project/keywell/internal/httpapi"
	"github.com/keywell-project/keywell/internal/identity"
	"github.com/keywell-project/keywell/internal/metrics"
	"github.com/keywell-project/keywell/internal/mirror"
	"github.com/keywell-project/keywell/internal/redis"
	"github.com/keywell-project/keywell/internal/rekey"
	"github.com/keywell-project/keywell/internal/retention"
	"github.com/keywell-project/keywell/internal/rotation"
	"github.com/keywell-project/keywell/internal/seal"
	"github.com/keywell-project/keywell/internal/secret"
	"github.com/keywell-project/keywell/internal/sink"
	"github.com/keywell-project/keywell/internal/store"
	"github.com/keywell-project/keywell/internal/timer"
)

// outside is what a node sends to. It is checked before any data is touched.
type outside struct {
	redis  *redis.Link // nil without one
	sinks  []sink.Sink
	vaults secret.Vaults
	guard  *fetch.Guard
}

func (s *Server) openOutside() (o outside, err error) {
	if o.guard, err = fetch.NewGuard(s.settings.Broker.Settings); err != nil {
		return o, err
	}
	if o.vaults, err = secret.OpenVaults(s.settings.Vaults); err != nil {
		return o, err
	}
	if o.sinks, err = sink.Open(s.settings.Sinks); err != nil || s.settings.Redis == "" {
		return o, err
	}
	o.redis, err = redis.New(s.settings.Redis, s.settings.Logger)
	o.sinks = append(o.sinks, sink.Notices(o.redis))
	return o, err
}

func (s *Server) openTLS(ctx context.Context) (err error) {
	if s.settings.TLS == (identity.TLSSettings{}) {
		return nil
	}
	if s.tls, err = identity.OpenTLS(ctx, s.settings.TLS, s.settings.Logger); err == nil {
		s.onStop(s.tls.Close)
		s.run(s.tls.Run)
	}
	return err
}

// openIdentities starts to follow certificates and the keys of issuers.
func (s *Server) openIdentities(ctx context.Context, root *seal.Root) (oidc *identity.OIDC, err error) {
	if err := s.openTLS(ctx); err != nil {
		return nil, err
	}
	if oidc, err = identity.NewOIDC(s.settings.OIDC, s.dir.path, root, s.settings.Logger); err == nil {
		s.run(oidc.Run)
	}
	return oidc, err
}

// openGate loads the node's state, and opens its audit log.
func (s *Server) openGate(ctx context.Context, db *store.DB, root *seal.Root) (*access.Gate, error) {
	logger, stale := s.settings.Logger, *s.settings.ServeStaleFor
	from := mirror.Settings{DB: db, Root: root, Logger: logger, MaxSnapshotAge: stale}
	from.Prepare = func(ctx context.Context) error { return s.prepare(ctx, db, root) }
	if s.settings.Database != "" {
		from.SnapshotDir = s.dir.path
	}
	follower, err := mirror.Load(ctx, from)
	if err != nil {
		return nil, err
	}
	s.loaded = true
	node, err := s.dir.node()
	if err != nil {
		return nil, err
	}
	auditLog, err := audit.Open(audit.Settings{
		Options: s.settings.Audit, Dir: s.dir.file(journalDir), Node: node, DB: db, Mirror: follower, Logger: logger, Now: s.settings.Now,
	})
	if err != nil {
		return nil, err
	}
	return &access.Gate{
		DB: db, Mirror: follower, Audit: auditLog, Root: root,
		ProtectedEnvs: s.settings.ProtectedEnvs, ServeStaleFor: stale, Limits: s.settings.TenantLimits, Now: s.settings.Now,
	}, nil
}

// wire builds the services and starts their loops.
func (s *Server) wire(ctx context.Context, gate *access.Gate, o outside) (services httpapi.Services, err error) {
	logger := s.settings.Logger
	services = httpapi.Services{Door: edge.Door{Gate: gate, Logger: logger, Stopping: s.stopping.Load}}
	for name := range o.vaults {
		if gate.Mirror.View().Tenant(name) != nil {
			return services, fmt.Errorf("the vault %s has the name of a tenant, and a reference could not tell the two apart", name)
		}
	}
	services.Secrets = secret.New(secret.Settings{Gate: gate, Redis: o.redis, Vaults: o.vaults, Delays: s.settings.Timers})
	services.Keys = rekey.Service{Gate: gate}
	services.Config = config.New(gate, services.Secrets, s.settings.RequireReview)
	services.Hub = delivery.NewHub(gate, services.Config, services.Secrets, s.settings.Heartbeat)
	services.Connections = connection.Service{Gate: gate, Secrets: services.Secrets, Guard: o.guard}
	services.Rotations = rotation.New(gate, services.Secrets, services.Hub, o.guard)
	services.Broker = broker.New(gate, services.Secrets, o.guard)
	s.onStop(func() error {
		services.Broker.Close()
		return nil
	})
	services.Backups = backup.New(gate)
	if services.Sinks, err = sink.New(ctx, gate, logger, o.sinks); err != nil {
		return services, err
	}
	services.Sinks.Tried = s.telemetry.Delivered
	services.Metrics = metrics.New(s.telemetry.Registry, metrics.Sources{
		Gate: gate, Secrets: services.Secrets, Config: services.Config, Hub: services.Hub, Sinks: services.Sinks, Redis: o.redis, Version: Version(),
	})
	modes := watchModes(gate, logger, s.dir.file(modesFile))

	if o.redis != nil {
		gate.Committed = o.redis.Nudge
		s.run(func(ctx context.Context) { o.redis.Run(ctx, gate.Mirror.Wake) })
	}
	// The mirror stops last, for its probe ends the calls of the others that hang.
	s.run(gate.Mirror.Run)
	s.onStop(func() error {
		ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
		defer cancel()
		if err := gate.Audit.Drain(ctx); err != nil {
			logger.Warn("audit records stay in the journal until the next start", "error", err)
		}
		return nil
	})
	s.run(gate.Audit.Run)
	s.run(gate.Summarize)
	s.run(modes.run)
	s.run(func(ctx context.Context) { gate.Report(ctx, Version()) })
	s.run(services.Sinks.Run)
	s.run(services.Hub.Run)
	s.run(func(ctx context.Context) { services.Hub.Steer(ctx, logger) })
	s.run(services.Secrets.Run)
	jobs := append(services.Secrets.Jobs(), services.Keys.Job(), services.Config.Job(), services.Rotations.Job())
	s.run(func(ctx context.Context) {
		timers := timer.Runner{DB: gate.DB, Lease: gate.Lease("timers"), Now: gate.Now, Logger: logger}
		timers.Run(ctx, jobs...)
	})
	s.run(retention.Trimmer{Settings: s.settings.Retention, DB: gate.DB, Sinks: services.Sinks, Logger: logger, Now: gate.Now}.Run)
	if s.settings.Snapshots.Every > 0 {
		s.run(func(ctx context.Context) { services.Config.TakeSnapshots(ctx, s.settings.Snapshots, logger) })
	}
	if s.settings.Backups.To != "" {
		s.run(func(ctx context.Context) {
			services.Backups.Run(ctx, s.settings.Backups, logger, services.Metrics.BackupMade)
		})
	}
	return services, nil
}
