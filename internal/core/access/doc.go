// Package access says who a caller is and what it may do.
//
// An [Authenticator] turns a request's credentials into a [Caller]. Every service method runs inside [Do], which
// audits it. It writes through [Action.Commit], which has the node's [Committer] commit the change, its events
// and its audit records together.
package access
