package engine

// Measured operations are made between windows, all at once. So they overlap on the host's
// devices, as they do in virtual time, and no guest's computing gets into what is measured.

// ioState is how far a node has come with a measured operation.
type ioState struct {
	waiting bool        // for it to begin
	ended   func() bool // set while it is under way
}

// AwaitIO implements the scheduler's Synchronizer.
func (n *node) AwaitIO(ended func() bool) bool {
	n.io, n.wants = ioState{ended == nil, ended}, n.clock.Elapsed()
	defer func() { n.io = ioState{} }()
	return n.suspend(struct{}{})
}

// awaitIO returns when the operations that the thread's nodes have begun have ended.
func (t *poolThread) awaitIO() {
	for _, n := range t.active {
		t.running.Store(n)
		for n.io.ended != nil && !n.io.ended() {
			t.core.AwaitNews()
		}
	}
	t.running.Store(nil)
}
