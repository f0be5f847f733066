// Package ofrepapi serves the OpenFeature Remote Evaluation Protocol (OFREP) over
// the items that are marked as flags.
package ofrepapi
