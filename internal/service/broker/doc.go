// Package broker makes HTTP calls with credentials that its callers only refer
// to. [Service] is the broker inside a server, and [Alone] one that reaches a
// server over the network. Both fetch through the same code.
package broker
