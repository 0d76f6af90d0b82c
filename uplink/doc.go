// Package uplink delivers history to a server: in order, through outages, and
// past samples that the server refuses.
//
// A sample is settled once the server has accepted it, or it is in quarantine. Files
// that share a first word are one layer, which calls the next:
//
//	uplink    takes a chunk from the historian, and acknowledges it once it is settled
//	delivery  cuts a chunk into batches, and splits those that are refused
//	sender    gets one batch to the server: probes, retries, the size and the rate
//	server    the interface to the far end; nothing above it knows of HTTP
//	http      that interface over HTTP: requests, answers, TLS and credentials
//	format    the bytes of a batch, for each kind of server
//
// diagnose.go, quarantine.go and replay.go serve the commands of `pollard uplink`.
package uplink
