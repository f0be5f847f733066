// Package staging is the part of a rollout that happens inside a write: checking its plan, and storing it beside the
// version that it stages. It is apart from rollout because the services that write import it, and rollout imports them.
package staging
