package console

import (
	"cmp"
	"slices"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/service/bundle"
)

const (
	// maxDots bounds the instances that are drawn, and maxGroups the rows of them.
	maxDots       = 1500
	maxGroups     = 30
	endedRollouts = 5
)

// segment is a part of a bar, in percent of its length.
type segment struct {
	State       string
	Count       int
	From, Width float64
}

func bar(d api.Delivery, waiting int) (segments []segment) {
	from := 0.0
	for _, s := range []segment{
		{State: "applied", Count: d.Applied}, {State: "behind", Count: d.Behind}, {State: "failed", Count: d.Failed},
		{State: "gone", Count: d.Gone}, {State: "waiting", Count: waiting},
	} {
		if s.Count > 0 {
			s.From, s.Width = from, 100*float64(s.Count)/float64(d.Affected+waiting)
			segments, from = append(segments, s), from+s.Width
		}
	}
	return segments
}

type shownRollout struct {
	api.Rollout
	Bar      []segment
	Link     string
	MaySteer bool
}

// group is the instances of one service in one environment.
type group struct {
	Service, Env string
	Consumers    []api.Consumer
	Total        int
	failed       int
}

type stateCount struct {
	State api.ConsumerState
	Count int
}

type deliveryPage struct {
	bundle.Selectors
	Counts    []stateCount
	Groups    []*group
	Consumers []api.Consumer
	Next      string
	Rollouts  []shownRollout
	// Change is that of the revision in the URL, if any.
	Change    *api.Delivery
	ChangeBar []segment
}

func (v *visit) delivery() error {
	d := &deliveryPage{Selectors: v.Bundles.Selectors(v.c, maxChoices)}
	err := v.addRollouts(d)
	if err == nil {
		err = v.addConsumers(d)
	}
	if err == nil && v.param("revision") != "" {
		err = v.addChange(d)
	}
	if err := v.note(err); err != nil {
		return err
	}
	return v.render("delivery", "Delivery", d)
}

func (v *visit) addChange(d *deliveryPage) error {
	revision, err := v.number("revision")
	if err != nil {
		return err
	}
	change, err := v.Hub.Await(v.ctx, v.c, int64(revision), 0)
	if err == nil {
		d.Change, d.ChangeBar = &change, bar(change, 0)
	}
	return err
}

// addRollouts shows those that run, and the last few that have ended.
func (v *visit) addRollouts(d *deliveryPage) error {
	var all []api.Rollout
	for after := ""; ; {
		list, err := v.Rollouts.List(v.ctx, v.c, v.param("tenant"), api.RolloutTarget{}, after, 0)
		if err != nil {
			return err
		}
		all, after = append(all, list.Rollouts...), list.Next
		if after == "" {
			break
		}
	}
	slices.SortFunc(all, func(a, b api.Rollout) int { return b.StartedAt.Compare(a.StartedAt) })
	for i, r := range all {
		shown := shownRollout{
			Rollout: r, Link: link("secret", "tenant", r.Tenant, "path", r.Path), MaySteer: v.c.Holds(api.PermWrite, r.Tenant, r.Path),
		}
		if scope, err := syntax.ParseScope(r.Scope); r.Scope != "" && err == nil {
			_, denied := v.c.MayWrite(scope)
			shown.Link, shown.MaySteer = link("history", "scope", r.Scope, "version", r.Version), denied == nil
		}
		if r.Progress != nil {
			shown.Bar = bar(*r.Progress, r.Waiting)
		} else if i >= endedRollouts {
			continue
		}
		d.Rollouts = append(d.Rollouts, shown)
	}
	return nil
}

func (v *visit) addConsumers(d *deliveryPage) error {
	all, err := v.Consumers.All(v.ctx, v.c, api.Query{Env: v.param("env"), Tenant: v.param("tenant"), Service: v.param("service")})
	if err != nil {
		return err
	}
	// Those that need a look come first.
	order := []api.ConsumerState{api.ConsumerFailed, api.ConsumerBehind, api.ConsumerGone, api.ConsumerCurrent}
	counts, groups := map[api.ConsumerState]int{}, map[[2]string]*group{}
	for _, c := range all {
		counts[c.State]++
		at := [2]string{c.Service, c.Env}
		if groups[at] == nil {
			groups[at] = &group{Service: c.Service, Env: c.Env}
			d.Groups = append(d.Groups, groups[at])
		}
		groups[at].Consumers, groups[at].Total = append(groups[at].Consumers, c), groups[at].Total+1
		if c.State == api.ConsumerFailed {
			groups[at].failed++
		}
	}
	byState := func(a, b api.Consumer) int { return slices.Index(order, a.State) - slices.Index(order, b.State) }
	slices.SortFunc(d.Groups, func(a, b *group) int {
		return cmp.Or(cmp.Compare(min(b.failed, 1), min(a.failed, 1)), cmp.Compare(a.Service, b.Service), cmp.Compare(a.Env, b.Env))
	})
	d.Groups = d.Groups[:min(len(d.Groups), maxGroups)]
	for _, g := range d.Groups {
		if most := maxDots / len(d.Groups); g.Total > most {
			slices.SortStableFunc(g.Consumers, byState)
			g.Consumers = g.Consumers[:most]
		}
	}
	for _, state := range []api.ConsumerState{api.ConsumerCurrent, api.ConsumerBehind, api.ConsumerFailed, api.ConsumerGone} {
		d.Counts = append(d.Counts, stateCount{state, counts[state]})
	}
	state, search := api.ConsumerState(v.param("state")), v.param("q")
	all = slices.DeleteFunc(all, func(c api.Consumer) bool {
		return cmp.Or(state, c.State) != c.State || !syntax.Contains(c.Instance, search)
	})
	slices.SortStableFunc(all, byState)
	from, err := v.number("after")
	d.Consumers = all[min(from, len(all)):]
	if len(d.Consumers) > pageSize {
		d.Consumers, d.Next = d.Consumers[:pageSize], text(from+pageSize)
	}
	return err
}

func (v *visit) controlRollout() error {
	f := v.r.PostForm
	req := api.SteerRollout{RolloutTarget: api.RolloutTarget{Scope: f.Get("scope"), Path: f.Get("path")}}
	switch f.Get("do") {
	case "promote":
		_, err := v.Rollouts.Promote(v.ctx, v.c, f.Get("owner"), req)
		return v.done(err, "Promoted the rollout.")
	case "abort":
		_, err := v.Rollouts.Abort(v.ctx, v.c, f.Get("owner"), req)
		return v.done(err, "Aborted the rollout.")
	}
	return errNoSuchButton
}
