// Package configcmd has the commands that change and read configuration: config,
// apply, draft, rule, schema, diff, snapshot, resolve, explain and watch.
package configcmd
