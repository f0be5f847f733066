// Package render keeps a file equal to a configuration, for programs that read
// only files. The file holds secrets, so it is for its owner alone, and no error
// or note of this package quotes a value.
package render
