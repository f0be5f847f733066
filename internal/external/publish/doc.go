// Package publish sends events to other systems, each in that system's own
// way. It keeps no state: what to send, and when to try again, is for sink.
package publish
