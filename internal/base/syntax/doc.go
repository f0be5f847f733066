// Package syntax decides what is a valid path, name, key, scope, reference,
// pattern or JSON value, and holds the limits. Every route and command asks it,
// so they all agree. Its errors are [api.Error] values that name the field.
package syntax
