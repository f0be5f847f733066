// Package rotation changes passwords in the systems that check them, and publishes
// them. Two roles take turns, so no password changes while it may be in use.
package rotation
