// Package httpapi has the tests of the HTTP API. One table of calls is held
// against the routes, the OpenAPI file, the roles and the audit log. The traces
// of its requests are tested here too.
package httpapi
