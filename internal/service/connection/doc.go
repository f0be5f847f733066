// Package connection keeps databases by name, each with a reference to its
// password, and looks that up at the moment of use.
package connection
