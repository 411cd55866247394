package fabric

import "time"

// An entry is a packet that waits for its turn to enter a pipe or a host.
type entry struct {
	key time.Duration
	Packet
	next *pipe
}

// before breaks ties by sender and serial number, so that the order does not depend on how hosts are spread over cores.
func (e *entry) before(other *entry) bool {
	switch {
	case e.key != other.key:
		return e.key < other.key
	case e.Frame.From != other.Frame.From:
		return e.Frame.From < other.Frame.From
	}
	return e.Serial < other.Serial
}

// A packetHeap is written out because container/heap would allocate for every packet.
type packetHeap []entry

func (h packetHeap) first() time.Duration {
	if len(h) == 0 {
		return Never
	}
	return h[0].key
}

func (h *packetHeap) push(e entry) {
	*h = append(*h, e)
	h.raise(len(*h)-1, &e)
}

func (h packetHeap) raise(i int, e *entry) {
	for ; i > 0 && e.before(&h[(i-1)/2]); i = (i - 1) / 2 {
		h[i] = h[(i-1)/2]
	}
	h[i] = *e
}

// pop moves the hole down to a leaf first, since the last entry nearly always belongs there.
func (h *packetHeap) pop() entry {
	all, size := *h, len(*h)-1
	top, last := all[0], all[size]
	hole := 0
	for child := 1; child < size; child = 2*hole + 1 {
		if child+1 < size && all[child+1].before(&all[child]) {
			child++
		}
		all[hole], hole = all[child], child
	}
	all.raise(hole, &last)
	all[size] = entry{}
	*h = all[:size]
	return top
}
