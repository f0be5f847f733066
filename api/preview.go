package api

// Preview asks what a query would get after some writes.
type Preview struct {
	Query Query `json:"query"`
	// Bundles need no IfMatch.
	Bundles []BundleChange `json:"bundles,omitempty"`
	// Drafts are taken as published.
	Drafts []DraftID `json:"drafts,omitempty"`
	Trace  bool      `json:"trace,omitzero"`
}

// Previewed is what a resolve would give, and what else the writes would do.
type Previewed struct {
	Resolved
	// Diff is from the query's present result to Data.
	Diff []Change `json:"diff"`
	// Bundles are the writes' own changes: those of Bundles, then those of Drafts.
	Bundles []BundleDiff `json:"bundles"`
	// Violations with the severity error would refuse the writes.
	Violations []Violation `json:"violations"`
	Impact
}

// BundleDiff is the changes of one bundle.
type BundleDiff struct {
	BundleID string   `json:"bundleId"`
	Changes  []Change `json:"changes"`
}

// Impact is how far a write would reach, among what its caller may see.
type Impact struct {
	// ShadowedBy are the first 1,000 narrower bundles that have a key which the
	// write changes. ShadowCount counts them all.
	ShadowedBy  []Shadow `json:"shadowedBy"`
	ShadowCount int      `json:"shadowCount"`
	Affected    Affected `json:"affected"`
}

// Shadow is a bundle that goes on overriding some keys.
type Shadow struct {
	Scope string   `json:"scope"`
	Keys  []string `json:"keys"`
}

// Affected is who would get another result.
type Affected struct {
	Tenants []string `json:"tenants"`
	// Services are among those that some bundle's scope names.
	Services []string `json:"services"`
	// OtherServices says that a service which no bundle names would be affected too.
	OtherServices bool `json:"otherServices"`
}
