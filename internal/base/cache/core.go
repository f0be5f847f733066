package cache

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
)

// core has one implementation. It is an interface so that no importer can reach otter's types through a field.
type core interface {
	get(key any) (any, bool)
	load(ctx context.Context, key any, load func(context.Context) (any, error)) (any, error)
	set(key, value any)
	setIfAbsent(key, value any) any
	replace(key, value any, current func(any) bool)
	delete(key any)
	clear()
	each(yield func(key, value any) bool)
}

type coreSettings struct {
	capacity int
	weight   func(key, value any) int
	lifetime func(value any) time.Duration
}

type otterCore struct {
	settings coreSettings
	entries  atomic.Pointer[otter.Cache[any, any]]
}

// newCore is not inlined, for that too would show otter's types to importers.
//
//go:noinline
func newCore(settings coreSettings) core {
	c := &otterCore{settings: settings}
	c.clear()
	return c
}

// clear starts a new cache, because otter's InvalidateAll lets a load that is under way store its result.
func (c *otterCore) clear() {
	s := c.settings
	options := &otter.Options[any, any]{Logger: &otter.NoopLogger{}}
	if s.weight == nil {
		options.MaximumSize = s.capacity
	} else {
		options.MaximumWeight = uint64(s.capacity)
		options.Weigher = func(key, value any) uint32 { return uint32(s.weight(key, value)) }
	}
	if s.lifetime != nil {
		options.ExpiryCalculator = otter.ExpiryWritingFunc(func(e otter.Entry[any, any]) time.Duration { return s.lifetime(e.Value) })
	}
	c.entries.Store(otter.Must(options))
}

func (c *otterCore) get(key any) (any, bool) { return c.entries.Load().GetIfPresent(key) }

func (c *otterCore) load(ctx context.Context, key any, load func(context.Context) (any, error)) (any, error) {
	return c.entries.Load().Get(ctx, key, otter.LoaderFunc[any, any](func(ctx context.Context, _ any) (any, error) { return load(ctx) }))
}

func (c *otterCore) set(key, value any) { c.entries.Load().Set(key, value) }

func (c *otterCore) setIfAbsent(key, value any) any {
	present, _ := c.entries.Load().SetIfAbsent(key, value)
	return present
}

func (c *otterCore) replace(key, value any, current func(any) bool) {
	c.entries.Load().ComputeIfPresent(key, func(present any) (any, otter.ComputeOp) {
		if !current(present) {
			return nil, otter.CancelOp
		}
		return value, otter.WriteOp
	})
}

func (c *otterCore) delete(key any) { c.entries.Load().Invalidate(key) }

func (c *otterCore) each(yield func(key, value any) bool) { c.entries.Load().All()(yield) }
