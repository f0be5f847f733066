// Package connection keeps databases by name, each with a reference to its
// password, and looks that up at the moment of use.
//
// It imports secret, access, the base packages and store.
package connection
