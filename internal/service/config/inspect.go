package config

import (
	"context"
	"math"
	"slices"
	"strconv"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
)

// findVersion returns a version, which 0 makes the current one. It may be one
// that records a deletion.
func findVersion(ctx context.Context, r store.Reader, id string, number int) (v *store.BundleVersion, err error) {
	if number == 0 {
		if v, err = r.Bundle(ctx, id); err == nil && v == nil {
			err = absent(id, nil)
		}
	} else if v, err = r.BundleVersion(ctx, id, number); err == nil && v == nil {
		err = api.Errorf(api.CodeNotFound, "the bundle %s has no version %d", id, number)
	}
	return v, err
}

// lookUp is findVersion for a reader, who gets the current version from memory.
// It gives b a key that opens what it finds.
func (s *Service) lookUp(ctx context.Context, b *bundle, number int) (v *store.BundleVersion, err error) {
	defer func() {
		if v != nil {
			b.key = s.committer.State.KeyFor(ctx, b.scope.Tenant, b.key, v.Sealed)
		}
	}()
	if current := s.committer.State.Snapshot().Bundle(b.scope); current != nil && (number == 0 || number == current.Version) {
		return &current.BundleVersion, nil
	}
	err = s.committer.DB.ReadNearby(ctx, func(r store.Reader) (err error) {
		v, err = findVersion(ctx, r, b.id, number)
		return err
	})
	return v, err
}

// content returns the items of a version, unless it records a deletion.
func (s *Service) content(b bundle, v *store.BundleVersion) (items, error) {
	if v.Deleted {
		return nil, absent(b.id, v)
	}
	return s.open(b.key, v)
}

// Get returns a version of a bundle, which 0 makes the current one.
func (s *Service) Get(ctx context.Context, c *access.Caller, id string, version int) (api.Bundle, error) {
	return access.Do(c, "config.read", id, func(a *access.Action) (api.Bundle, error) {
		b, err := s.authorize(ctx, a, id, c.MayInspect)
		if err != nil {
			return api.Bundle{}, err
		}
		v, err := s.lookUp(ctx, &b, version)
		if err != nil {
			return api.Bundle{}, err
		}
		list, err := s.content(b, v)
		if err != nil {
			return api.Bundle{}, err
		}
		a.Version = v.Version
		reply := api.Bundle{BundleVersion: v.BundleVersion, Items: []api.Item{}}
		var history masker
		if v.State == api.BundleDeprecated {
			history = newMasker(s.committer.State.Snapshot(), b.scope)
		}
		for _, it := range list {
			if b.keys.Has(it.Key) {
				reply.Items = append(reply.Items, *history.mask(&it.Item))
			}
		}
		return reply, nil
	})
}

// List returns a page of the bundles that the caller may read.
func (s *Service) List(c *access.Caller, after string, limit int) (api.BundleList, error) {
	return s.Find(c, "", after, limit)
}

// Find is [Service.List] for those whose scopes contain some text.
func (s *Service) Find(c *access.Caller, search, after string, limit int) (api.BundleList, error) {
	return access.Do(c, "config.list", "", func(*access.Action) (list api.BundleList, err error) {
		if err := c.MayListBundles(); err != nil {
			return list, err
		}
		var visible []*state.Bundle
		for b := range s.committer.State.Snapshot().Bundles() {
			if b.BundleID > after && syntax.Contains(b.BundleID, search) && mayInspect(c, b.Scope) {
				visible = append(visible, b)
			}
		}
		visible, list.Next, err = syntax.Page(visible, func(b *state.Bundle) string { return b.BundleID }, after, limit)
		for _, b := range visible {
			list.Bundles = append(list.Bundles, b.BundleVersion.BundleVersion)
		}
		return list, err
	})
}

// History returns a page of a bundle's versions, newest first.
func (s *Service) History(ctx context.Context, c *access.Caller, id, after string, limit int) (api.History, error) {
	return access.Do(c, "config.history", id, func(a *access.Action) (history api.History, err error) {
		b, err := s.authorize(ctx, a, id, c.MayInspect)
		if err != nil {
			return history, err
		}
		if limit, err = syntax.PageSize(limit); err != nil {
			return history, err
		}
		before := int64(math.MaxInt64)
		if after != "" {
			if before, err = strconv.ParseInt(after, 10, 64); err != nil {
				return history, api.Errorf(api.CodeMalformed, "after must be the next of an earlier page")
			}
		}
		var versions []store.BundleVersion
		err = s.committer.DB.ReadNearby(ctx, func(r store.Reader) (err error) {
			versions, err = r.BundleHistory(ctx, b.id, before, limit+1)
			return err
		})
		if err != nil {
			return history, err
		}
		if len(versions) == 0 && after == "" {
			return history, absent(b.id, nil)
		}
		if len(versions) > limit {
			versions, history.Next = versions[:limit], strconv.Itoa(versions[limit-1].Version)
		}
		history.Versions = make([]api.HistoryEntry, len(versions))
		for i, v := range versions {
			var keys []string
			if err := openPart(s.committer.State.KeyFor(ctx, b.scope.Tenant, b.key, v.Sealed), partChangedKeys, &v, &keys); err != nil {
				return history, err
			}
			keys = slices.DeleteFunc(keys, func(key string) bool { return !b.keys.Has(key) })
			history.Versions[i] = api.HistoryEntry{BundleVersion: v.BundleVersion, ChangedKeys: keys}
		}
		return history, nil
	})
}

// Diff compares two versions of a bundle. A to of 0 is the current version,
// and without from it is compared with its base.
func (s *Service) Diff(ctx context.Context, c *access.Caller, id string, from *int, to int) (api.Diff, error) {
	return access.Do(c, "config.diff", id, func(a *access.Action) (api.Diff, error) {
		b, err := s.authorize(ctx, a, id, c.MayInspect)
		if err != nil {
			return api.Diff{}, err
		}
		newer, err := s.lookUp(ctx, &b, to)
		if err != nil {
			return api.Diff{}, err
		}
		reply := api.Diff{BundleID: b.id, From: newer.Base, To: newer.Version}
		if from != nil {
			reply.From = *from
		}
		var older *store.BundleVersion
		if reply.From != 0 {
			if older, err = s.lookUp(ctx, &b, reply.From); err != nil {
				return api.Diff{}, err
			}
		}
		before, err := s.open(b.key, older)
		if err != nil {
			return api.Diff{}, err
		}
		after, err := s.open(b.key, newer)
		changes := slices.DeleteFunc(diff(before, after), func(change api.Change) bool { return !b.keys.Has(change.Key) })
		reply.Changes = newMasker(s.committer.State.Snapshot(), b.scope).maskChanges(changes)
		return reply, err
	})
}
