package spin

import "github.com/vtsandbox/vtsandbox/tracer/internal/tracee"

const wordSize = 8

// A snapshot holds aligned words of memory as they were when first noted.
// Words never overlap, so none can be noted after a write to part of it.
type snapshot map[tracee.Addr]uint64

// word reads as 0 where nothing is mapped; an instruction that went there would fault.
func word(t tracee.TID, at tracee.Addr) uint64 {
	value, _ := tracee.Load[uint64](t, at)
	return value
}

func (s snapshot) note(t tracee.TID, span tracee.Span) {
	for at := span.Addr &^ (wordSize - 1); at < span.Addr+tracee.Addr(span.Len); at += wordSize {
		if _, known := s[at]; !known {
			s[at] = word(t, at)
		}
	}
}

func (s snapshot) refresh(t tracee.TID) {
	for at := range s {
		s[at] = word(t, at)
	}
}

func (s snapshot) changed(t tracee.TID) bool {
	for at, value := range s {
		if word(t, at) != value {
			return true
		}
	}
	return false
}
