// Package httpapi is Keywell's own HTTP API. A handler parses, calls one domain
// method and renders; the method authorizes and audits.
package httpapi
