package store

import "context"

// Key is one version of a key, wrapped by the root key.
type Key struct {
	Owner   string
	Version int
	// Active placeholders the version that new data is sealed under.
	Active  bool
	Wrapped []byte
}

func (k *Key) columns() []any { return []any{&k.Owner, &k.Version, flag{&k.Active}, &k.Wrapped} }

const selectKeys = `SELECT owner, version, active, wrapped FROM keys`

// Keys returns every version of one owner's key.
func (r Reader) Keys(ctx context.Context, owner string) ([]Key, error) {
	return all(ctx, r, (*Key).columns, selectKeys+` WHERE owner = $1`, owner)
}

// AllKeys returns every version of every key.
func (r Reader) AllKeys(ctx context.Context) ([]Key, error) {
	return all(ctx, r, (*Key).columns, selectKeys)
}

// SaveKey adds or changes a version of a key.
func (tx *Tx) SaveKey(k Key) {
	tx.exec(`INSERT INTO keys (owner, version, active, wrapped) VALUES ($1, $2, $3, $4)
		ON CONFLICT (owner, version) DO UPDATE SET active = excluded.active, wrapped = excluded.wrapped`,
		k.Owner, k.Version, bit(k.Active), k.Wrapped)
}

// DeleteInactiveKeys destroys the versions of a key that no longer seal.
func (tx *Tx) DeleteInactiveKeys(owner string) {
	tx.exec(`DELETE FROM keys WHERE owner = $1 AND active = 0`, owner)
}
