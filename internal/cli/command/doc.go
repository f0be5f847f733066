// Package command has what every command is built from: the connection to a
// server, flags, input, output, and failures with their exit statuses.
//
// A command prints its result on standard output and all else on standard error.
// It returns its failure, and [CLI.Execute] prints that.
package command
