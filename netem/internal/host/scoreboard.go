package host

import (
	"slices"
	"sort"

	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
)

// A scoreboard is the data that the peer has SACKed: blocks in order, none touching another.
type scoreboard struct {
	blocks []header.SACKBlock
	bytes  int
}

func lengthOf(b header.SACKBlock) int { return int(b.Start.Size(b.End)) }

// from returns the index of the first block that ends at seq or later.
func (s *scoreboard) from(seq seqnum.Value) int {
	return sort.Search(len(s.blocks), func(i int) bool { return seq.LessThanEq(s.blocks[i].End) })
}

func (s *scoreboard) add(b header.SACKBlock) {
	first := s.from(b.Start)
	last := first
	for ; last < len(s.blocks) && s.blocks[last].Start.LessThanEq(b.End); last++ {
		old := s.blocks[last]
		if s.bytes -= lengthOf(old); old.Start.LessThan(b.Start) {
			b.Start = old.Start
		}
		if b.End.LessThan(old.End) {
			b.End = old.End
		}
	}
	s.blocks, s.bytes = slices.Replace(s.blocks, first, last, b), s.bytes+lengthOf(b)
}

// forget drops all data before seq.
func (s *scoreboard) forget(seq seqnum.Value) {
	for len(s.blocks) > 0 && s.blocks[0].Start.LessThan(seq) {
		if first := &s.blocks[0]; seq.LessThan(first.End) {
			s.bytes, first.Start = s.bytes-int(first.Start.Size(seq)), seq
		} else {
			s.bytes, s.blocks = s.bytes-lengthOf(*first), s.blocks[1:]
		}
	}
}

func (s *scoreboard) has(seq seqnum.Value) bool {
	i := s.from(seq + 1)
	return i < len(s.blocks) && s.blocks[i].Start.LessThanEq(seq)
}

// hole returns the first range from seq on that is missing although later data has arrived.
func (s *scoreboard) hole(seq seqnum.Value) (hole header.SACKBlock, found bool) {
	i := s.from(seq + 1)
	if i < len(s.blocks) && s.blocks[i].Start.LessThanEq(seq) {
		seq, i = s.blocks[i].End, i+1
	}
	if i == len(s.blocks) {
		return hole, false
	}
	return header.SACKBlock{Start: seq, End: s.blocks[i].Start}, true
}

// highest returns the end of the last block, or otherwise if there is none.
func (s *scoreboard) highest(otherwise seqnum.Value) seqnum.Value {
	if len(s.blocks) == 0 {
		return otherwise
	}
	return s.blocks[len(s.blocks)-1].End
}
