// Package httpapi is Keywell's own HTTP API. A handler parses, calls one service
// method and renders; the method authorizes and audits.
package httpapi
