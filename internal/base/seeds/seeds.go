// Package seeds derives independent random streams from a run's seed.
package seeds

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
)

// Stream returns the random numbers for one purpose, which no other purpose's use of its own can change.
func Stream(seed uint64, purpose string) *rand.ChaCha8 {
	return rand.NewChaCha8(sha256.Sum256(fmt.Appendf(nil, "%s %d", purpose, seed)))
}
