// Package backup copies a cluster's data into one sealed file, and back into an
// empty database of either kind. docs/operations/backup.md describes the file.
package backup
