package gateway

import "net/http"

// serveStore takes the orders of backups and the clock.
func (g *gateway) serveStore(*http.ServeMux) {}
