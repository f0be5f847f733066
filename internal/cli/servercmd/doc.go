// Package servercmd has the commands that run and look after a server: dev, server,
// broker, doctor, smoke, keygen, backup, restore, recover, key, timers, events,
// sink and migrate schema.
package servercmd
