// The runtime would read the container's CPU limit again each second, which is a
// hundredth of a gateway's work.
//go:debug updatemaxprocs=0

// Pollard is a Modbus edge gateway: it polls devices, keeps their history and
// delivers it to a server.
package main

import (
	"os"

	"pollard/internal/cli"
)

func main() { os.Exit(cli.Main()) }
