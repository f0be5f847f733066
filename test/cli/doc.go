// Package cli has the tests of the command line, which run it as a user does,
// against real servers. Most are the scripts in testdata.
package cli
