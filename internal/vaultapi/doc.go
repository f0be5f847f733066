// Package vaultapi serves Vault's protocol for a KV version 2 engine at secret/,
// and the few other routes that Vault's clients call first.
//
// It imports edge and the domain packages.
package vaultapi
