package server

import (
	"bufio"
	"encoding/json"
	"net/http"

	"pollard/internal/api"
)

const jsonType = "application/json"

func answer(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", jsonType)
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client may be gone
}

func refuse(w http.ResponseWriter, status int, message string) {
	w.Header().Del("Content-Disposition")
	answer(w, status, api.Error{Message: message, Invalid: status == http.StatusBadRequest})
}

// answerList writes an item to a line, so that a long list is never held as text.
func answerList[T any](w http.ResponseWriter, list []T) {
	w.Header().Set("Content-Type", jsonType)
	out := bufio.NewWriter(w)
	encoder := json.NewEncoder(out)
	_ = out.WriteByte('[') // out remembers an error, and then the client is gone
	for i := range list {
		if i > 0 {
			_ = out.WriteByte(',')
		}
		if encoder.Encode(&list[i]) != nil {
			return
		}
	}
	_, _ = out.WriteString("]\n")
	_ = out.Flush()
}
