// Package migrate copies a KV mount of Vault or OpenBao into a tenant. It keeps no
// state: what the server has already tells it where to go on.
package migrate
