package store

import (
	"context"
	"errors"
	"slices"
	"testing"
)

func TestAWriteThatNamesItsSecretSeesTheWritesBeforeIt(t *testing.T) {
	db, key := openMigrated(t), SecretKey{"default", "db"}
	var seen []int
	// next adds a version, and ends with what then returns.
	next := func(then func(*Tx, *Secret) error) *write {
		return &write{done: make(chan error, 1), reads: []SecretKey{key}, fn: func(ctx context.Context, tx *Tx) error {
			s, err := tx.Secret(ctx, key.Tenant, key.Path)
			if err != nil {
				return err
			} else if s == nil {
				s = &Secret{Tenant: key.Tenant, Path: key.Path, ID: []byte{byte(len(seen))}}
			}
			seen = append(seen, s.LatestVersion)
			s.LatestVersion++
			tx.SaveSecret(s)
			return then(tx, s)
		}}
	}
	keep := func(*Tx, *Secret) error { return nil }
	refuse := func(*Tx, *Secret) error { return errors.New("refused") }
	remove := func(tx *Tx, s *Secret) error {
		tx.DeleteSecret(s)
		return nil
	}
	unread := func(change func(*Tx, *Secret)) *write {
		return &write{done: make(chan error, 1), fn: func(_ context.Context, tx *Tx) error {
			change(tx, &Secret{Tenant: key.Tenant, Path: key.Path, ID: []byte("other"), LatestVersion: 7, Revision: 1})
			return nil
		}}
	}
	db.writeGroup([]*write{addTenant("default", nil), next(keep), next(keep)})
	db.writeGroup([]*write{next(refuse), next(remove), next(keep)})
	db.writeGroup([]*write{unread((*Tx).SaveSecret), next(keep)})
	db.writeGroup([]*write{unread((*Tx).DeleteSecret), next(keep)})
	if want := []int{0, 1, 2, 2, 0, 7, 0}; !slices.Equal(seen, want) {
		t.Errorf("the writes saw the versions %v, want %v", seen, want)
	}
}
