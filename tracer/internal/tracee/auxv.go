package tracee

// Keys of the auxiliary vector, getauxval(3).
const (
	AuxRandom   = 25
	AuxExecName = 31
	AuxVDSO     = 33
)

// An AuxEntry is a value in the auxiliary vector, and where its key is stored.
type AuxEntry struct {
	At    Addr
	Value uint64
}

// initialStack reads the words at the top of a new program's stack, a page at a time.
type initialStack struct {
	thread TID
	start  Addr
	words  []uint64
}

func (s *initialStack) word(i int) uint64 {
	for i >= len(s.words) {
		next := s.start + Addr(8*len(s.words))
		page := make([]uint64, (PageSize-next%PageSize)/8)
		if !LoadAll(s.thread, next, page) {
			return 0
		}
		s.words = append(s.words, page...)
	}
	return s.words[i]
}

// list returns the pointers from word i up to a null one.
func (s *initialStack) list(i int) (pointers []Addr) {
	for ; s.word(i) != 0; i++ {
		pointers = append(pointers, Addr(s.word(i)))
	}
	return pointers
}

func (s *initialStack) lists() (argv, envp []Addr) {
	argv = s.list(1)
	return argv, s.list(len(argv) + 2)
}

// Arguments returns where the arguments and the variables of a thread that is stopped at an exec are.
func (t TID) Arguments(stack Addr) (argv, envp []Addr) {
	return (&initialStack{thread: t, start: stack}).lists()
}

// Auxv reads the auxiliary vector of such a thread, which follows those on its stack.
func (t TID) Auxv(stack Addr) map[uint64]AuxEntry {
	s := &initialStack{thread: t, start: stack}
	argv, envp := s.lists()
	entries := map[uint64]AuxEntry{}
	for i := len(argv) + len(envp) + 3; s.word(i) != 0; i += 2 {
		entries[s.word(i)] = AuxEntry{At: stack + Addr(8*i), Value: s.word(i + 1)}
	}
	return entries
}
