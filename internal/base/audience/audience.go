// Package audience gets a JWT for a given audience from an OpenID provider. The
// console and the command line log in by different flows, and both need it.
package audience

import (
	"strings"

	"golang.org/x/oauth2"
)

// Options ask a provider for a token with an audience, in both of the usual ways.
func Options(clientID, audience string) (options []oauth2.AuthCodeOption) {
	if audience != "" && audience != clientID {
		options = append(options, oauth2.SetAuthURLParam("audience", audience))
	}
	if strings.HasPrefix(audience, "https://") || strings.HasPrefix(audience, "urn:") {
		options = append(options, oauth2.SetAuthURLParam("resource", audience))
	}
	return options
}

// Bearer returns the JWT to send. The one whose audience is the client itself is the ID token.
func Bearer(token *oauth2.Token, clientID, audience string) string {
	if id, _ := token.Extra("id_token").(string); id != "" && audience == clientID {
		return id
	}
	return token.AccessToken
}
