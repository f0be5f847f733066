// Package authn verifies credentials: Keywell's own tokens, the JWTs of OpenID providers, and SPIFFE
// certificates. It also has the server's own TLS. What the holder of a credential may do is for access to say.
package authn
