// Package console is the web console at /ui: pages that the server renders, over the
// same service methods as the API. Every page and form works without its one script.
//
// Each topic has a Go file, and under pages/ a template for each of its views.
package console
