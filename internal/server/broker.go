package server

import (
	"cmp"
	"context"
	"errors"

	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/datadir"
	"github.com/keywell-project/keywell/internal/external/redis"
	"github.com/keywell-project/keywell/internal/service/broker"
	"github.com/keywell-project/keywell/internal/service/metrics"
	"github.com/keywell-project/keywell/internal/transport/httpapi"
)

// DefaultBrokerListen is where a broker listens unless it is told otherwise.
const DefaultBrokerListen = "127.0.0.1:7451"

// StartBroker is [Start] for a broker that runs alone, and reaches a server through
// upstream. Of the settings file it takes tls and broker.
func StartBroker(ctx context.Context, settings Settings, upstream *client.Client) (*Server, error) {
	settings.Listen = cmp.Or(settings.Listen, DefaultBrokerListen)
	if err := settings.completeListener(); err != nil {
		return nil, err
	}
	s := &Server{settings: settings, failed: make(chan error, 2)}
	if err := s.startBroker(ctx, upstream); err != nil {
		return nil, errors.Join(err, s.Stop())
	}
	return s, nil
}

func (s *Server) startBroker(ctx context.Context, upstream *client.Client) (err error) {
	if s.dir, err = datadir.Hold(s.settings.DataDir); err != nil {
		return err
	}
	s.onStop(s.dir.Close)
	from := broker.AloneSettings{
		Settings: s.settings.Broker, Server: upstream, Dir: s.dir.File(datadir.Uses), Logger: s.settings.Logger, Now: s.settings.Now,
	}
	if s.settings.Redis != "" {
		if from.Redis, err = redis.New(s.settings.Redis, s.settings.Logger); err != nil {
			return err
		}
		s.run(func(ctx context.Context) { from.Redis.Run(ctx, func() {}) })
	}
	alone, err := broker.NewAlone(from)
	if err == nil {
		err = s.openTLS(ctx)
	}
	if err != nil {
		return err
	}
	if s.listener, err = s.listen(ctx, "--listen", s.settings.Listen); err != nil {
		return err
	}
	s.run(alone.Run)
	s.serve(s.listener, s.tls, httpapi.NewBroker(alone, s.settings.Logger), nil)
	return s.serveMetrics(ctx, metrics.OfBroker(alone, from.Redis))
}
