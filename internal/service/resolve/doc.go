// Package resolve merges the bundles and rules that apply to a request into its values: now, in the past,
// or after a write that is only planned. It also says how two results differ, and which requests a change reaches.
package resolve
