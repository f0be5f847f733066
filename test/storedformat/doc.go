// Package storedformat has the tests that open what each stored format left
// behind: a data directory, a PostgreSQL dump and a backup. `make fixtures`
// writes those of the current format into testdata.
package storedformat
