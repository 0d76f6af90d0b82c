package gateway

import "net/http"

// serveUplinks takes the orders of the uplinks.
func (g *gateway) serveUplinks(*http.ServeMux) {}
