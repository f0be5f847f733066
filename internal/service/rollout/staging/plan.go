package staging

import (
	"cmp"
	"slices"
	"time"

	"github.com/keywell-project/keywell/api"
)

const maxStages = 20

// CheckPlan returns a plan with its defaults and its last stage. Nil stays nil.
func CheckPlan(given *api.RolloutPlan) (*api.RolloutPlan, error) {
	if given == nil {
		return nil, nil
	}
	plan := &api.RolloutPlan{Stages: slices.Clone(given.Stages), Hold: cmp.Or(given.Hold, "30s"), Timeout: cmp.Or(given.Timeout, "5m")}
	last := 0
	for _, percent := range plan.Stages {
		if percent <= last || percent > 100 {
			last = 0
			break
		}
		last = percent
	}
	if last == 0 || len(plan.Stages) > maxStages {
		return nil, api.Errorf(api.CodeInvalid, "a rollout's stages must be 1 to %d rising percentages from 1 to 100, such as 10, 50, 100",
			maxStages)
	}
	if last < 100 {
		plan.Stages = append(plan.Stages, 100)
	}
	hold, holdErr := time.ParseDuration(plan.Hold)
	timeout, timeoutErr := time.ParseDuration(plan.Timeout)
	if holdErr != nil || timeoutErr != nil || hold < 0 || timeout <= 0 {
		return nil, api.Errorf(api.CodeInvalid, "a rollout's hold and timeout must be durations such as 30s, and its timeout above 0")
	}
	return plan, nil
}
