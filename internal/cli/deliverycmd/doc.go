// Package deliverycmd has the commands that follow a change to its consumers:
// consumers, wait and rollout. It also gives other commands --wait and --rollout.
package deliverycmd
