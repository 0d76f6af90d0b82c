// Pollard is a Modbus edge gateway: it polls devices, keeps their history and
// delivers it to a server.
package main

import (
	"os"

	"pollard/internal/cli"
)

func main() { os.Exit(cli.Main()) }
