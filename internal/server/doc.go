// Package server wires a node together, starts it and stops it.
package server
