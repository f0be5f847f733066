// Package grpcapi serves gRPC: the service keywell.v1.KeywellService, health and
// reflection. It parses, calls a service method and renders; those methods
// authorize and audit.
package grpcapi
