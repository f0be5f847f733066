// Package middleware has what every protocol over HTTP does before and after its own work: finding out
// who calls, shedding load, and seeing that a refusal is audited and logged.
package middleware
