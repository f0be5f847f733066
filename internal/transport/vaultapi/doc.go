// Package vaultapi serves Vault's protocol for a KV version 2 engine at secret/,
// and the few other routes that Vault's clients call first.
package vaultapi
