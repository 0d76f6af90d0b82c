// Package secret checks passwords and tokens.
package secret

import (
	"crypto/sha256"
	"crypto/subtle"
)

// Matches compares digests, so that its time tells nothing of the secret, not
// even the length. Nothing matches a secret that is not set.
func Matches(given, secret string) bool {
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(secret))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1 && secret != ""
}
