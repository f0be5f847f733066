package secret

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/keywell-project/keywell/internal/core/store"
)

// MissingEntry is a version whose entry its vault does not have, or, with Err,
// could not be asked for.
type MissingEntry struct {
	store.KeptEntry
	Err error
}

// MissingEntries asks the vaults for each entry, and returns those that they do not confirm.
func (v Vaults) MissingEntries(ctx context.Context, kept []store.KeptEntry) []MissingEntry {
	all := make([]MissingEntry, len(kept))
	var asking errgroup.Group
	asking.SetLimit(16)
	for i, k := range kept {
		asking.Go(func() error {
			if has, err := v.Has(ctx, k.Vault, k.Entry); !has {
				all[i] = MissingEntry{k, err}
			}
			return nil
		})
	}
	_ = asking.Wait() // each failure is in its entry
	return slices.DeleteFunc(all, func(m MissingEntry) bool { return m.Entry == "" })
}
