// Package redis is a node's link to the optional Redis: it carries wake-ups, a
// cache of sealed data, and notices. Nothing depends on it but speed, so its
// calls never wait long and, but for a notice, never fail.
package redis
