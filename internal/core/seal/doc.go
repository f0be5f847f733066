// Package seal encrypts what Keywell stores, with AES-256-GCM-SIV. The root key
// wraps other keys and nothing else; those seal the data.
package seal
