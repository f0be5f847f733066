// Package springapi serves the Spring Cloud Config protocol. An application is a
// service, a profile is an environment, and a label is a moment.
package springapi
