package stack

import "errors"

// Work is counted in bytes and not in time, so that answers do not depend on the machine.
const (
	maxDepth   = 64   // program counters in a trace
	maxInlined = 64   // frames at one program counter
	maxName    = 4096 // bytes of a name or path in a file

	maxFollowed = 4096     // instructions that are followed, each way, to unwind a frame without tables
	maxSearched = 16 << 10 // bytes of stack that are searched for its return address

	maxModules     = 256       // files that are open at a time, besides their debug files
	maxModuleBytes = 512 << 20 // memory for one file's tables, once uncompressed
	maxTotalBytes  = 1 << 30   // and for those of all files
	maxRemembered  = 1 << 14   // answers that are kept for one file, of each kind

	unwindWork = 4 << 20   // bytes parsed to unwind one frame
	nameWork   = 128 << 20 // to name one program counter, or to index a table
	moduleWork = 1 << 30   // and for all the names from one file
)

var errMalformed = errors.New("malformed, or beyond a limit")

// need abandons the enclosing [attempt] unless ok.
func need(ok bool) {
	if !ok {
		panic(errMalformed)
	}
}

// attempt runs a parser, and reports whether it came to its end. Parsers here leave their bounds checks to the language.
func attempt(parse func()) (ok bool) {
	defer func() { ok = recover() == nil }()
	parse()
	return
}

// A budget is how many more bytes a task may parse. Tables can refer to the same bytes again and again, so their size is no bound.
type budget int64

func (b *budget) spend(n int) {
	*b -= budget(n)
	need(*b >= 0)
}

// remember returns the answer for a key, and computes it unless it is known.
func remember[T any](known *map[uint64]T, key uint64, compute func() T) T {
	answer, ok := (*known)[key]
	if !ok {
		answer = compute()
		if *known == nil || len(*known) == maxRemembered {
			*known = map[uint64]T{}
		}
		(*known)[key] = answer
	}
	return answer
}
