package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
)

func TestWebTakesItsCertificateAndPasswordFromFiles(t *testing.T) {
	t.Parallel()
	// This server only lends its port, its certificate and a client that trusts it.
	lender := httptest.NewTLSServer(nil)
	client, certificate := lender.Client(), lender.TLS.Certificates[0]
	lender.Close()
	key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	s := newSite(t)
	save := func(name string, content []byte) {
		if err := os.WriteFile(filepath.Join(s.dir, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	save("web.crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Certificate[0]}))
	save("web.key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	save("web.password", []byte("the first password\n"))
	s.configure(fmt.Sprintf(`[web]
listen = %q
cert_file = "web.crt"
key_file = "web.key"
password_file = "web.password"`, lender.Listener.Addr()))
	answer := func(password string) int {
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, lender.URL+"/api/v1/status", nil)
		request.SetBasicAuth("anna", password)
		response, err := client.Do(request)
		if err != nil {
			return 0
		}
		defer response.Body.Close()
		return response.StatusCode
	}

	s.start()
	until(t, "the first password to work", func() bool { return answer("the first password") == http.StatusOK })
	save("web.password", []byte("the second password\n"))
	s.must("reload")
	until(t, "the second password to work", func() bool { return answer("the second password") == http.StatusOK })
	if status := answer("the first password"); status != http.StatusUnauthorized {
		t.Errorf("the first password now gets %d", status)
	}
}
