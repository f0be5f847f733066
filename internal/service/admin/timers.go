package admin

import (
	"context"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
)

// Timers returns a page of the timers: all, or only those that have failed.
func (s *Service) Timers(ctx context.Context, c *access.Caller, onlyFailing bool, after string, limit int) (api.TimerList, error) {
	return access.Do(c, "timer.list", "", func(*access.Action) (list api.TimerList, err error) {
		if err := c.NeedEverything("read timers, which name every tenant's secrets"); err != nil {
			return list, err
		}
		if err := syntax.Line("after", after, 2*syntax.MaxPath); err != nil {
			return list, err
		}
		if limit, err = syntax.PageSize(limit); err != nil {
			return list, err
		}
		if after == "" {
			if list.Counts, err = s.committer.DB.TimerCounts(ctx, s.committer.Now()); err != nil {
				return list, err
			}
		}
		kind, subject, _ := strings.Cut(after, " ")
		timers, err := s.committer.DB.Timers(ctx, kind, subject, onlyFailing, limit+1)
		if len(timers) > limit {
			timers, list.Next = timers[:limit], timers[limit-1].Kind+" "+timers[limit-1].Subject
		}
		for _, t := range timers {
			list.Timers = append(list.Timers, t.Timer)
		}
		return list, err
	})
}
