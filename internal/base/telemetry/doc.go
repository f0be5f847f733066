// Package telemetry turns each request into metrics, and those that matter into a log
// line and a trace.
package telemetry
