package gateway

import "net/http"

// serveBus takes the orders of the tools that share a line.
func (g *gateway) serveBus(*http.ServeMux) {}
