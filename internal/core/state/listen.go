package state

import "slices"

// Listener hears of what changes in a [State]. Any of its functions may be nil. They run one at a time,
// on the goroutine that follows the change log, so none may block or wait for the database.
type Listener struct {
	// Before is called ahead of each new snapshot, to drop what that outdates.
	Before func(Step)
	// After is called once the new snapshot is in place.
	After func(Step)
	// Outage is called when an outage begins, and with nil when it ends.
	Outage func(*Outage)
}

// Listen adds a listener for the rest of the State's life. It is safe at any time.
func (s *State) Listen(l Listener) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners.Store(new(append(slices.Clone(*s.listeners.Load()), l)))
}
