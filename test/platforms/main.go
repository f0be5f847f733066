// Platforms type-checks the root module, with all that it imports, for each
// GOOS/GOARCH among its arguments. That finds what a cross build would refuse,
// at a small part of the cost. Run it in the folder test.
package main

import (
	"fmt"
	"log"
	"os"
	"strings"

	"golang.org/x/tools/go/packages"
)

func main() {
	log.SetFlags(0)
	for _, platform := range os.Args[1:] {
		if err := check(platform); err != nil {
			log.Fatalf("%s: %v", platform, err)
		}
	}
}

func check(platform string) error {
	system, architecture, _ := strings.Cut(platform, "/")
	// With NeedDeps and NeedSyntax every package is read from source, and none is compiled.
	loaded, err := packages.Load(&packages.Config{
		Mode: packages.NeedName | packages.NeedImports | packages.NeedDeps | packages.NeedSyntax | packages.NeedTypes,
		Dir:  "..",
		Env:  append(os.Environ(), "GOOS="+system, "GOARCH="+architecture, "CGO_ENABLED=0"),
	}, "./...")
	if err != nil {
		return err
	}
	if count := packages.PrintErrors(loaded); count > 0 {
		return fmt.Errorf("%d errors", count)
	}
	return nil
}
