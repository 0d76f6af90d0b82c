// Package board is the gateway's hardware and operating system: serial ports,
// the kernel's clock, the watchdogs, the status LED and the card.
package board
