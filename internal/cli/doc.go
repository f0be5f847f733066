// Package cli is the keywell command.
//
// A command is a method of app that returns a cobra command, in a file named
// after it, with one line in its parent's list. It reaches the server through
// the SDK alone, prints results on standard output and all else on standard
// error, and leaves the printing of its failure to [Main].
package cli
