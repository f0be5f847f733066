// Package client has the tests of the Go client. They start real servers, so
// they are kept out of its own package: a program that imports that would get the
// server's dependencies in its go.sum.
package client
