package redis

import (
	"cmp"
	"context"
	"errors"
	"net"
	"strings"
	"time"

	redigo "github.com/gomodule/redigo/redis"
	"github.com/mna/redisc"
)

const (
	// poolSize bounds the connections for commands, to each server.
	poolSize = 16
	// idleTimeout closes a connection before a server's or a proxy's own timeout is likely to.
	idleTimeout = 30 * time.Second
)

// command's first argument is its key or channel, which picks the node of a cluster.
type command struct {
	name string
	args []any
}

func newCommand(name string, args ...any) command { return command{name, args} }

// session is the connections to Redis, until one of them fails.
type session struct {
	subscription redigo.Conn
	pool         interface {
		Get() redigo.Conn
		Close() error
	}
	// clustered says that commands can be sent together only if they have one key.
	clustered bool
	// ctx ends with the first failure as its cause.
	ctx  context.Context
	fail context.CancelCauseFunc
}

// connect returns a session that is subscribed to the wake-ups.
func connect(ctx context.Context, t target) (*session, error) {
	conn, addr, err := t.dialFirst(ctx)
	if err != nil {
		return nil, err
	}
	s := &session{subscription: conn}
	s.ctx, s.fail = context.WithCancelCause(ctx)
	s.pool = s.newPool(t, addr)
	// A server that is no part of a cluster refuses this.
	_, err = redigo.DoContext(conn, ctx, "CLUSTER", "SLOTS")
	if err == nil {
		err = s.useCluster(t, addr)
	} else if refused(err) {
		err = nil
	}
	if err == nil {
		_, err = redigo.DoContext(conn, ctx, "SUBSCRIBE", wakeChannel)
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *session) newPool(t target, addr string) *redigo.Pool {
	return &redigo.Pool{
		Dial:    func() (redigo.Conn, error) { return t.dial(s.ctx, addr) },
		MaxIdle: poolSize, MaxActive: poolSize, Wait: true, IdleTimeout: idleTimeout,
	}
}

// useCluster sends each command to the node that has its key. A command that
// meets a key on the move is refused, which costs a miss and updates the map.
func (s *session) useCluster(t target, first string) error {
	firstHost, _, _ := net.SplitHostPort(first)
	cluster := &redisc.Cluster{
		StartupNodes: []string{first},
		CreatePool: func(addr string, _ ...redigo.DialOption) (*redigo.Pool, error) {
			// redisc puts no brackets around an IPv6 address, and a node that does not know its own gives none.
			colon := strings.LastIndexByte(addr, ':')
			return s.newPool(t, net.JoinHostPort(cmp.Or(strings.Trim(addr[:colon], "[]"), firstHost), addr[colon+1:])), nil
		},
	}
	s.pool, s.clustered = cluster, true
	return cluster.Refresh()
}

func (s *session) close() {
	s.fail(nil)
	_ = s.subscription.Close()
	_ = s.pool.Close()
}

// refused reports whether err is an answer of Redis's, after which the connection is still good.
func refused(err error) bool { return errors.As(err, new(redigo.Error)) }

// listen calls wake for each wake-up, until the connection fails or stays
// silent in spite of [session.ping].
func (s *session) listen(wake func()) {
	for {
		switch reply := (redigo.PubSubConn{Conn: s.subscription}).ReceiveWithTimeout(pingEvery + timeout).(type) {
		case redigo.Message:
			wake()
		case error:
			if !refused(reply) {
				s.fail(reply)
				return
			}
		}
	}
}

func (s *session) ping() {
	if err := (redigo.PubSubConn{Conn: s.subscription}).Ping(""); err != nil {
		s.fail(err)
	}
}

// do sends commands together, and returns the last one's reply. It returns as
// soon as ctx ends, while the exchange goes on: a caller in a hurry must not
// take the time that a new connection needs for a failure.
func (s *session) do(ctx context.Context, limit time.Duration, commands ...command) (any, error) {
	var reply any
	done := make(chan error, 1)
	go func() {
		var err error
		reply, err = s.exchange(limit, commands)
		done <- err
	}()
	select {
	case err := <-done:
		return reply, err
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-s.ctx.Done():
		return nil, context.Cause(s.ctx)
	}
}

// exchange waits up to limit for each reply. A failure of the connection ends
// the session; a refusal, such as for lack of memory, does not.
func (s *session) exchange(limit time.Duration, commands []command) (last any, refusals error) {
	conn := s.pool.Get()
	defer conn.Close()
	broken := func(err error) (any, error) {
		s.fail(err)
		return nil, err
	}
	for _, c := range commands {
		if err := conn.Send(c.name, c.args...); err != nil {
			return broken(err)
		}
	}
	if err := conn.Flush(); err != nil {
		return broken(err)
	}
	for range commands {
		reply, err := redigo.ReceiveWithTimeout(conn, limit)
		if err != nil && !refused(err) {
			return broken(err)
		}
		last, refusals = reply, errors.Join(refusals, err)
	}
	return last, refusals
}
