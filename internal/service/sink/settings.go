package sink

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/external/publish"
)

// Settings is a sink as the settings file gives it.
type Settings struct {
	Name             string `yaml:"name"`
	publish.Settings `yaml:",inline"`
	Filter           `yaml:",inline"`
	// Sign adds a detached JWS to each event.
	Sign bool `yaml:"sign"`
	// GiveUpAfter, unless 0, makes a dead letter of an event that has failed
	// for so long. An event that is refused becomes one in any case.
	GiveUpAfter time.Duration `yaml:"giveUpAfter"`
}

// Filter selects events by patterns. An empty list selects all.
type Filter struct {
	// Tenants and Editions also let through what all tenants share.
	Tenants  []string `yaml:"tenants"`
	Editions []string `yaml:"editions"`
	Types    []string `yaml:"types"`
	// Keys are matched with a bundle's changed keys, and with a secret's path.
	Keys []string `yaml:"keys"`
}

// Sink is a sink that is ready to run.
type Sink struct {
	Settings
	sender publish.Sender
}

// Open checks the settings of sinks, and reads their files.
func Open(all []Settings) ([]Sink, error) {
	sinks := make([]Sink, len(all))
	for i, settings := range all {
		err := settings.check()
		if settings.Name == noticeChannel || slices.ContainsFunc(all[:i], func(other Settings) bool {
			return other.Name == settings.Name
		}) {
			err = errors.New("the name is taken")
		}
		sinks[i].Settings = settings
		if err == nil {
			sinks[i].sender, err = publish.Open(settings.Settings)
		}
		if err != nil {
			return nil, fmt.Errorf("sinks[%d] (%s): %w", i, settings.Name, err)
		}
	}
	return sinks, nil
}

func (s *Settings) check() (err error) {
	s.Types, err = changelog.TypePatterns("each of types", s.Types)
	errs := []error{err, syntax.Name("name", s.Name)}
	for _, pattern := range slices.Concat(s.Tenants, s.Editions) {
		errs = append(errs, syntax.NamePattern("each of tenants and editions", pattern))
	}
	for _, pattern := range s.Keys {
		errs = append(errs, syntax.Key("each of keys", pattern))
	}
	if s.GiveUpAfter < 0 {
		errs = append(errs, errors.New("giveUpAfter must not be negative"))
	}
	return errors.Join(errs...)
}

func (f Filter) selects(event changelog.Event) bool {
	subject := event.Type.Subject()
	if subject == changelog.History {
		// It tells every receiver that what it was sent before may be undone.
		return passes(f.Types, string(event.Type))
	}
	edition, keys := event.Edition, event.Keys
	shared := event.Tenant == "" && subject == changelog.Config
	if shared {
		if scope, err := syntax.ParseScope(event.Resource); err == nil {
			edition = scope.Edition
		}
	}
	if subject == changelog.Secret {
		keys = []string{event.Resource}
	}
	return passes(f.Types, string(event.Type)) && passes(f.Keys, keys...) &&
		(shared || passes(f.Tenants, event.Tenant)) && (shared && edition == "" || passes(f.Editions, edition))
}

// passes reports whether there are no patterns, or one fits one of the names.
func passes(patterns []string, names ...string) bool {
	return len(patterns) == 0 || slices.ContainsFunc(names, func(name string) bool {
		return slices.ContainsFunc(patterns, func(pattern string) bool { return syntax.Match(pattern, name) })
	})
}
