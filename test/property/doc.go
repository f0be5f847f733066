// Package property has the tests that draw their input at random, and compare
// the product with a model or with itself. A failure prints the seed that
// repeats it.
package property
