// Package secretcmd has the commands that store secrets: secret, connection, vault
// and migrate vault.
package secretcmd
