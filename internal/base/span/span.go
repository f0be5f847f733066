// Package span notes how long the parts of one request take. Whether they become a
// trace is decided when the request has ended, so noting them must cost little.
package span

import (
	"context"
	"slices"
	"sync"
	"time"
)

// maxParts bounds a request that does thousands of things, and a stream.
const maxParts = 128

// Part is one step of a request. It holds no user's text, not even an error's.
type Part struct {
	Name       string
	Start, End time.Time
	Failed     bool
}

// Recorder has the parts of a request that have ended.
type Recorder struct {
	mu    sync.Mutex
	parts []Part
}

type key struct{}

// Record returns a context whose parts go to r.
func Record(ctx context.Context, r *Recorder) context.Context {
	return context.WithValue(ctx, key{}, r)
}

// Parts returns those so far, in the order in which they ended.
func (r *Recorder) Parts() []Part {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clip(r.parts)
}

// Open is a part that is under way.
type Open struct {
	recorder *Recorder
	name     string
	start    time.Time
}

// Start begins a part. Without a recorder in ctx it does nothing.
func Start(ctx context.Context, name string) Open {
	if r, ok := ctx.Value(key{}).(*Recorder); ok {
		return Open{r, name, time.Now()}
	}
	return Open{}
}

// End ends a part, and returns its error.
func (o Open) End(err error) error {
	if r := o.recorder; r != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		if len(r.parts) < maxParts {
			r.parts = append(r.parts, Part{o.name, o.start, time.Now(), err != nil})
		}
	}
	return err
}
