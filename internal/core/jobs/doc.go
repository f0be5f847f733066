// Package jobs has the work that one node at a time does for the cluster. A [Lease] gives a job to one node,
// and a [Runner] runs durable timers when they are due. A timer is written in the transaction that needs it.
//
// A node that is cut off stops its job before the lease runs out, so two do it at once only if their clocks
// differ by seconds or a process is frozen. A job that must not be harmed by that calls [Lease.Check] in its writes.
package jobs
