package fastpath

// #include "layout.h"
import "C"

import (
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/vtsandbox/vtsandbox/clock"
)

// A Grant lets the running thread make calls for as long as none of them could lead to a decision of the scheduler's.
type Grant struct {
	// Calls is the most that it may make, and each must end before Until.
	Calls int64
	Until clock.Time
	// CallCost is 0 if calls leave the clock page alone. ReadCost is that of a clock read after one.
	CallCost, ReadCost time.Duration
	// FreeBytes can be copied before each costs a nanosecond. OwedBytes are charged with the first call.
	FreeBytes, OwedBytes int64
	// Polls fruitless calls may be made, and PollsInARow after each useful one.
	Polls, PollsInARow int64
	// Clock reads trap at ReadsEnd, which a useful call puts ReadsSpan ahead and a fruitless one puts off by its cost.
	ReadsEnd  clock.Time
	ReadsSpan time.Duration

	PID int
	// LastCall and LastPath are the number of the thread's latest call, and the PathHash of its latest stat.
	LastCall int32
	LastPath uint64
	// Idled counts the times that the node was idle. A file that is read is checked for changes when it differs.
	Idled uint64
	// Table is the one that has the thread's descriptors.
	Table   int
	Permits Permits
}

// Permits says what the stub may do, and what it must look out for.
type Permits uint32

// layout.h explains them.
const (
	Files          Permits = C.VTS_FILES
	Stamps         Permits = C.VTS_STAMPS
	Sockets        Permits = C.VTS_SOCKETS
	Polls          Permits = C.VTS_POLLS
	Inputs         Permits = C.VTS_INPUTS
	Results        Permits = C.VTS_RESULTS
	WatchesHost    Permits = C.VTS_WATCHES_HOST
	VirtualSockets Permits = C.VTS_VIRTUAL_SOCKETS
	OwnTable       Permits = C.VTS_OWN_TABLE
	Copied         Permits = C.VTS_COPIED
)

// If returns p if the condition holds, and else none.
func (p Permits) If(condition bool) Permits {
	if condition {
		return p
	}
	return 0
}

// Give starts a grant, with an empty ring. No thread may be in the stub.
func (m *Memory) Give(g *Grant) {
	s := m.shared
	s.head, m.drained, s.handover.pending, s.frame.report = 0, 0, 0, 0
	s.arguments.length = 0
	s.grant = C.struct_vts_grant{
		calls: C.int64_t(g.Calls), until: C.int64_t(g.Until), call_cost: C.int64_t(g.CallCost), read_cost: C.int64_t(g.ReadCost),
		free_bytes: C.int64_t(g.FreeBytes), owed_bytes: C.int64_t(g.OwedBytes), polls: C.int64_t(g.Polls), polls_in_a_row: C.int64_t(g.PollsInARow),
		reads_end: C.int64_t(g.ReadsEnd), reads_span: C.int64_t(g.ReadsSpan), pid: C.int64_t(g.PID), last_path: C.uint64_t(g.LastPath),
		last_call: C.uint32_t(g.LastCall), idled: C.uint32_t(g.Idled), table: C.uint32_t(g.Table), permits: C.uint32_t(g.Permits),
	}
}

// Revoke has the stub decline every call that it has not begun. The thread may be running.
func (m *Memory) Revoke() { atomic.StoreUint32((*uint32)(unsafe.Pointer(&m.shared.grant.revoked)), 1) }

// Busy reports whether the stub has a call in hand, or has handed one over.
func (m *Memory) Busy() bool {
	return atomic.LoadUint32((*uint32)(unsafe.Pointer(&m.shared.grant.busy))) != 0 || m.HandsOver()
}

// HandsOver reports whether the stub has made a call that it cannot finish, and that the thread is about to trap at.
func (m *Memory) HandsOver() bool { return m.shared.handover.pending != 0 }

// TakeHandover returns the result of that call.
func (m *Memory) TakeHandover() (result int64, pending bool) {
	pending = m.HandsOver()
	m.shared.handover.pending = 0
	return int64(m.shared.handover.result), pending
}
