// Package supervise has the tests of `keywell run`: how it restarts a program,
// passes signals on, and shares a terminal.
package supervise
