// Keywell-agent is `keywell run` and `keywell render` without the server, for an
// application's image.
package main

import (
	"os"

	"github.com/keywell-project/keywell/internal/cli/agentcmd"
)

func main() { os.Exit(agentcmd.Main(os.Args[1:])) }
