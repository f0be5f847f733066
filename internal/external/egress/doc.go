// Package egress makes an HTTP call from templates, for a caller who must not
// learn what went into it. It fills the templates, guards the addresses that are
// dialled, and takes the credentials out of the reply.
package egress
