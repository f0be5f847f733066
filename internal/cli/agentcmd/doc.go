// Package agentcmd has the commands that run beside an application, run and render,
// and the program keywell-agent, which consists of those two.
package agentcmd
