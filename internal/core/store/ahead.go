package store

import "context"

// SecretKey names a secret by its place.
type SecretKey struct{ Tenant, Path string }

// pipeline is a transaction for which a round trip costs more than a query.
type pipeline interface {
	// queryAll calls each for every row of every query, in one round trip.
	queryAll(ctx context.Context, queries []statement, each func(row) error) error
}

// readAhead reads the secrets that a group's writes have said they will read. An entry is used
// once, and dropped when a write changes its row, so it is never older than a query's answer.
func (g *group) readAhead(ctx context.Context, writes []*write) error {
	remote, isRemote := g.shared.(pipeline)
	if !isRemote {
		return nil
	}
	g.ahead = map[SecretKey]*Secret{}
	var queries []statement
	for _, w := range writes {
		for _, key := range w.reads {
			g.ahead[key], queries = nil, append(queries, statement{selectSecret, []any{key.Tenant, key.Path}})
		}
	}
	if len(queries) == 0 {
		return nil
	}
	return remote.queryAll(ctx, queries, func(r row) error {
		s := new(Secret)
		err := r.Scan(s.columns()...)
		g.ahead[s.key()] = s
		return err
	})
}

// takeAhead returns what was read ahead of a secret, which is nil for one that is absent.
func (r Reader) takeAhead(key SecretKey) (s *Secret, known bool) {
	if tx, inWrite := r.querier.(*Tx); inWrite {
		s, known = tx.ahead[key]
		delete(tx.ahead, key)
	}
	return s, known
}
