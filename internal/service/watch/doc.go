// Package watch keeps watchers equal to the server and streams the change log, in its [Hub].
// [Consumers] knows which programs watch, and what each has applied.
//
// A change only wakes the watchers that it may affect. Each then computes its
// own result and sends the difference, so there is no queue to overflow: a
// slow watcher gets merged changes and holds up nobody.
package watch
