// Package compact gathers the parts of something that is held for long into one allocation. A
// collection takes time by the number of objects, and a large node holds millions.
package compact

import (
	"strings"
	"unique"
)

// Strings makes texts share one allocation.
func Strings(texts ...*string) {
	size := 0
	for _, text := range texts {
		size += len(*text)
	}
	var all strings.Builder
	all.Grow(size)
	for _, text := range texts {
		if start := all.Len(); *text != "" {
			all.WriteString(*text)
			*text = all.String()[start:]
		}
	}
}

// Bytes makes slices share one allocation. One that is nil stays so, and none can grow into the next.
func Bytes(parts ...*[]byte) {
	size := 0
	for _, part := range parts {
		size += len(*part)
	}
	all := make([]byte, 0, size)
	for _, part := range parts {
		if start := len(all); len(*part) > 0 {
			all = append(all, *part...)
			*part = all[start:len(all):len(all)]
		}
	}
}

// Share interns texts that are often repeated, such as a writer's name.
func Share(texts ...*string) {
	for _, text := range texts {
		if *text != "" {
			*text = unique.Make(*text).Value()
		}
	}
}
