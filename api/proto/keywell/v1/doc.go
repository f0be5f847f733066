// Package keywellv1 holds the messages of Keywell's gRPC service, and a client
// for google.golang.org/grpc. They are generated from keywell.proto, beside it.
//
// It imports nothing else of Keywell.
package keywellv1
