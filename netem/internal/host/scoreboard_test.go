package host

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
)

func TestAScoreboardAgreesWithABitmapAcrossTheWrap(t *testing.T) {
	const size, base = 200, seqnum.Value(math.MaxUint32 - 100)
	at := func(i int) seqnum.Value { return base.Add(seqnum.Size(i)) }
	for seed := range uint64(300) {
		random, scoreboard, has, acknowledged := rand.New(rand.NewPCG(seed, 0)), scoreboard{}, make([]bool, size), 0
		for range 30 {
			start := acknowledged + random.IntN(size-10-acknowledged)
			end := start + 1 + random.IntN(9)
			scoreboard.add(header.SACKBlock{Start: at(start), End: at(end)})
			copy(has[start:end], slices.Repeat([]bool{true}, 10))
			acknowledged += random.IntN(5)
			scoreboard.forget(at(acknowledged))
			clear(has[:acknowledged])
			bytes := 0
			for i := range size {
				missing := i + slices.Index(has[i:], false)
				length := slices.Index(has[missing:], true)
				if hole, found := scoreboard.hole(at(i)); scoreboard.has(at(i)) != has[i] || found != (length > 0) || found && hole != (header.SACKBlock{Start: at(missing), End: at(missing + length)}) {
					t.Fatalf("seed %d: from %d, the hole is %v in %v", seed, i, hole, scoreboard.blocks)
				} else if has[i] {
					bytes++
				}
			}
			if scoreboard.bytes != bytes {
				t.Fatalf("seed %d: it counts %d bytes of %d", seed, scoreboard.bytes, bytes)
			}
		}
	}
}
