// Package blob holds a directory, stand-ins for S3 and Azurite to one contract
// of the blob store, and has a server keep its backups and its archive in them.
package blob
