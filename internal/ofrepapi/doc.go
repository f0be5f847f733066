// Package ofrepapi serves the OpenFeature Remote Evaluation Protocol (OFREP) over
// the items that are marked as flags.
//
// It imports edge, access and config.
package ofrepapi
