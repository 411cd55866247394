package tracee

// Keys of the auxiliary vector, getauxval(3).
const (
	AuxRandom = 25
	AuxVDSO   = 33
)

// An AuxEntry is a value in the auxiliary vector, and where its key is stored.
type AuxEntry struct {
	At    Addr
	Value uint64
}

// Auxv reads the auxiliary vector of a thread that is stopped at an exec, from
// behind the arguments and the environment on its stack.
func (t TID) Auxv(stack Addr) map[uint64]AuxEntry {
	var words []uint64
	word := func(i int) uint64 {
		for i >= len(words) {
			next := stack + Addr(8*len(words))
			page := make([]uint64, (PageSize-next%PageSize)/8)
			if !LoadAll(t, next, page) {
				return 0
			}
			words = append(words, page...)
		}
		return words[i]
	}
	i := 1 + int(word(0)) + 1 // argc, argv and its terminator
	for word(i) != 0 {
		i++
	}
	entries := map[uint64]AuxEntry{}
	for i++; word(i) != 0; i += 2 {
		entries[word(i)] = AuxEntry{At: stack + Addr(8*i), Value: word(i + 1)}
	}
	return entries
}
