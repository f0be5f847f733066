package api

import "time"

// Delivery says how far a change has got, among the consumers whose results it changed.
type Delivery struct {
	Revision int64 `json:"revision"`
	// Affected is the sum of the next four. Gone are those that left without applying it.
	Affected int `json:"affected"`
	Applied  int `json:"applied"`
	Behind   int `json:"behind"`
	Failed   int `json:"failed"`
	Gone     int `json:"gone"`
	// Settled says that waiting longer is unlikely to change the counts.
	Settled bool `json:"settled"`
	// Unapplied are the first 100 that have not applied it, of those that the caller
	// may see: the failed, then the gone, then those behind.
	Unapplied []Consumer `json:"unapplied"`
}

// RolloutPlan has a new version go to more and more instances, and to everyone else last.
type RolloutPlan struct {
	// Stages are rising percentages of the affected instances. A last one of 100 is implied.
	Stages []int `json:"stages"`
	// Hold is how long a stage must stay applied before the next: 30s when empty.
	Hold string `json:"hold,omitempty"`
	// Timeout is how long a stage may take to be applied: 5m when empty.
	Timeout string `json:"timeout,omitempty"`
}

// RolloutState says whether a rollout is over, and how it ended.
type RolloutState string

// The states of a rollout.
const (
	RolloutRunning   RolloutState = "running"
	RolloutCompleted RolloutState = "completed"
	RolloutAborted   RolloutState = "aborted"
)

// RolloutTarget is a bundle's scope, or else a secret's path.
type RolloutTarget struct {
	Scope string `json:"scope,omitempty"`
	Path  string `json:"path,omitempty"`
}

// SteerRollout promotes or aborts the rollout of a target.
type SteerRollout struct {
	RolloutTarget
	Reason string `json:"reason,omitempty"`
}

// Rollout is the latest one of a target.
type Rollout struct {
	RolloutTarget
	// Tenant is empty for a shared bundle.
	Tenant string `json:"tenant"`
	// Version is the new one.
	Version int `json:"version"`
	RolloutPlan
	State RolloutState `json:"state"`
	// Stage counts from 1, and is 0 until the first has begun.
	Stage int `json:"stage"`
	// Reason is why it ended, if not by passing its last stage.
	Reason    string    `json:"reason,omitempty"`
	StartedAt time.Time `json:"startedAt"`
	StartedBy string    `json:"startedBy"`
	// UpdatedAt and Revision are those of its last step.
	UpdatedAt time.Time `json:"updatedAt"`
	Revision  int64     `json:"revision"`

	// Progress, while it runs, is that of the instances in its stages so far.
	Progress *Delivery `json:"progress,omitempty"`
	// Waiting counts the affected consumers that are in no stage yet.
	Waiting int `json:"waiting,omitzero"`
	// Culprits are the first consumers that made it abort itself, as they were then.
	Culprits []Consumer `json:"culprits,omitempty"`
}

// RolloutList is a page of rollouts, by tenant and target.
type RolloutList struct {
	Rollouts []Rollout `json:"rollouts"`
	Next     string    `json:"next"`
}
