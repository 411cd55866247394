package syscalls

import (
	"bytes"
	"math/bits"
	"slices"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A polling is a call of the poll or select family.
type polling struct {
	call
	fds      []unix.PollFd
	deadline sched.Deadline
	mask     *tracee.Sigset
	// ready counts the descriptors in fds that the call would report, and report puts them in a batch and returns their number.
	ready       func() int
	report      func(*tracee.Batch) int
	interrupted func() outcome
	// timeLeft is where the call stores what is left of its timeout, in units of that many nanoseconds.
	timeLeft tracee.Addr
	unit     int64
	waited   bool
	// inputs is the memory that names the descriptors, and none a byte that names none. hidden is what has been taken from there.
	inputs  []tracee.Span
	none    byte
	hidden  [][]byte
	results tracee.Batch
	left    [1]unix.Timespec
}

// addTimeLeft puts what is left of the timeout in the results, as a timespec or in the layout of a timeval.
func (p *polling) addTimeLeft() {
	if p.timeLeft != 0 {
		p.left[0] = timespec(p.deadline.Left())
		p.left[0].Nsec /= p.unit
		tracee.Add(&p.results, p.timeLeft, p.left[:])
	}
}

func (p *polling) storeTimeLeft() {
	p.results = tracee.Batch{}
	p.addTimeLeft()
	p.t.TID.WriteBatch(&p.results)
}

func (p *polling) finish() outcome {
	p.results = tracee.Batch{}
	n := p.report(&p.results)
	p.notePolled()
	withoutTime := p.results
	if p.addTimeLeft(); p.t.TID.WriteBatch(&p.results) {
		return sched.Return(int64(n))
	}
	if p.storeTimeLeft(); !p.t.TID.WriteBatch(&withoutTime) { // a timeout that cannot be written is no error
		return fault
	}
	return sched.Return(int64(n))
}

// probe fills in the events that the descriptors have now, and returns those that could get more.
func (p *polling) probe() []interest {
	const always = unix.POLLIN | unix.POLLOUT | unix.EPOLLRDNORM | unix.EPOLLWRNORM
	interests := make([]interest, 0, len(p.fds))
	var ours []unix.PollFd
	var places []int
	for i := range p.fds {
		asked := &p.fds[i]
		if asked.Revents = 0; asked.Fd < 0 {
			continue
		}
		switch f := p.file(int(asked.Fd)); {
		case f == nil || f.Kind == files.PathOnly:
			asked.Revents = unix.POLLNVAL
		case !f.Open():
			asked.Revents = asked.Events & always
		case f.Events != nil:
			asked.Revents = f.Poll(asked.Events)
			interests = append(interests, interest{int(asked.Fd), f, asked.Events})
		default:
			if f.Kind == files.Epoll {
				p.vsockets.Nest(&detailsOf(f).epoll)
			}
			events := asked.Events
			if f.Kind == files.Signals {
				events &= unix.POLLIN
			}
			if events&unix.POLLIN != 0 {
				p.takeInput(f)
			}
			if events&unix.POLLOUT != 0 && f.Writable && detailsOf(f).inherited && p.t.Waiting() == nil && f.Poll(unix.POLLOUT) == 0 {
				p.awaitReader(f)
			}
			interests = append(interests, interest{int(asked.Fd), f, events})
			ours, places = append(ours, unix.PollFd{Fd: int32(f.Probe), Events: events}), append(places, i)
		}
	}
	if len(ours) > 0 {
		p.refreshStandIns()
		files.PollNow(ours)
	}
	for i, place := range places {
		p.fds[place].Revents = ours[i].Revents
	}
	return interests
}

func (p *polling) try() outcome {
	interests := p.probe()
	if p.ready() > 0 {
		p.foundReady()
		return p.finish()
	}
	if p.deadline.Passed() {
		if p.t.Polled(); p.mask == nil {
			return p.finish()
		}
	}
	p.waited = true
	return p.awaitFiles(&sched.Wait{Retry: p.try, Deadline: p.deadline, Timeout: p.finish, Interrupted: p.interrupted, Mask: p.mask}, interests...)
}

// foundReady counts it as polling if the thread asks again without having acted on the last answer, as iperf3 does at its end.
func (c call) foundReady() {
	if threadOf(c.t).again && c.t.Waiting() == nil {
		c.t.Polled()
	}
}

// counting has the call store the time that is left at timeout, however it
// ends. That is also what lets Linux start it again after a signal.
func (p *polling) counting(timeout tracee.Addr, unit time.Duration) {
	p.timeLeft, p.unit = timeout, int64(unit)
	p.interrupted = func() outcome {
		if p.storeTimeLeft(); p.mask != nil {
			saved := *p.Call
			p.Call, threadOf(p.t).masked = &saved, p
			p.hidePlaceholders()
		}
		return sched.Fail(tracee.RestartNoHand)
	}
}

// If only the mask of a call lets a signal in, Linux has to make that call. It would find the placeholders
// of virtual sockets ready, so is given no descriptors, until endMaskedCall puts them back.
func (p *polling) hidePlaceholders() {
	if !slices.ContainsFunc(p.fds, func(asked unix.PollFd) bool {
		f := threadOf(p.t).files.Known(int(asked.Fd))
		return f != nil && f.Events != nil
	}) {
		return
	}
	for _, span := range p.inputs {
		content := make([]byte, span.Len)
		p.hidden = append(p.hidden, content[:p.t.TID.Read(span.Addr, content)])
	}
	for i, content := range p.hidden {
		p.t.TID.Write(p.inputs[i].Addr, bytes.Repeat([]byte{p.none}, len(content)))
	}
}

// endMaskedCall is called as a thread takes a signal or traps. Linux has also taken the real time that it spent in the call from the timeout.
func endMaskedCall(t *sched.Thread, current func() (tracee.Call, bool)) {
	self := threadOf(t)
	p := self.masked
	if p == nil {
		return
	}
	self.masked = nil
	if c, inCall := current(); inCall && c == *p.Call {
		p.storeTimeLeft()
		for i, content := range p.hidden {
			t.TID.Write(p.inputs[i].Addr, content)
		}
	}
}

// poll(2)
func (c call) poll() outcome {
	p, errno := c.newPoll(c.milliseconds(c.Int(2)))
	if errno != 0 {
		return sched.Fail(errno)
	}
	p.interrupted = func() outcome {
		p.finish()
		return c.resumable(p.try)
	}
	return p.try()
}

// ppoll(2)
func (c call) ppoll() outcome {
	deadline, errno := c.deadline(c.Addr(2), nil)
	if errno != 0 {
		return sched.Fail(errno)
	}
	p, errno := c.newPoll(deadline)
	if errno == 0 {
		p.mask, errno = c.sigset(c.Addr(3), c.Args[4])
	}
	if errno != 0 {
		return sched.Fail(errno)
	}
	if p.mask != nil {
		p.inputs, p.none = []tracee.Span{{Addr: c.Addr(0), Len: uint64(len(p.fds)) * uint64(unsafe.Sizeof(unix.PollFd{}))}}, 0xff
	}
	p.counting(c.Addr(2), time.Nanosecond)
	return p.try()
}

func (c call) newPoll(deadline sched.Deadline) (*polling, unix.Errno) {
	const surelyAllowed, mostHeld = 16, 1 << 20
	at, count := c.Addr(0), uint64(uint32(c.Args[1]))
	if count > surelyAllowed && count > min(c.t.TID.FileLimit(), mostHeld) {
		return nil, unix.EINVAL
	}
	p := &polling{call: c, fds: make([]unix.PollFd, count), deadline: deadline}
	if !tracee.LoadAll(c.t.TID, at, p.fds) {
		return nil, unix.EFAULT
	}
	p.ready = func() (n int) {
		for _, fd := range p.fds {
			if fd.Revents != 0 {
				n++
			}
		}
		return n
	}
	p.report = func(results *tracee.Batch) int {
		current := p.fds
		if p.waited { // another thread may have changed the array meanwhile, and only revents is ours to write
			current = make([]unix.PollFd, count)
			tracee.LoadAll(c.t.TID, at, current)
			for i := range current {
				current[i].Revents = p.fds[i].Revents
			}
		}
		tracee.Add(results, at, current)
		return p.ready()
	}
	return p, 0
}

// select(2)
func (c call) selectFiles() outcome {
	c.snapshotSelect()
	var deadline sched.Deadline
	if c.Addr(4) != 0 {
		tv, ok := load[unix.Timeval](c, c.Addr(4))
		if !ok {
			return fault
		}
		d, valid := timevalDuration(unix.Timeval{Sec: tv.Sec + tv.Usec/1e6, Usec: tv.Usec % 1e6})
		if !valid {
			return invalid
		}
		deadline = c.node.After(d)
	}
	p, errno := c.newSelect(deadline)
	if errno != 0 {
		return sched.Fail(errno)
	}
	p.counting(c.Addr(4), time.Microsecond)
	return p.try()
}

// pselect6(2)
func (c call) pselect() outcome {
	c.snapshotSelect()
	mask, ok := load[tracee.Span](c, c.Addr(5))
	if !ok && c.Addr(5) != 0 {
		return fault
	}
	deadline, errno := c.deadline(c.Addr(4), nil)
	if errno != 0 {
		return sched.Fail(errno)
	}
	p, errno := c.newSelect(deadline)
	if errno == 0 {
		p.mask, errno = c.sigset(mask.Addr, mask.Len)
	}
	if errno != 0 {
		return sched.Fail(errno)
	}
	p.counting(c.Addr(4), time.Nanosecond)
	return p.try()
}

// snapshotSelect reads the three sets and the timeout at once.
func (c call) snapshotSelect() {
	size := (uint64(uint32(c.Args[0])) + 63) / 64 * 8
	c.node.Arguments.Take(c.t.TID, tracee.Span{Addr: c.Addr(1), Len: size}, tracee.Span{Addr: c.Addr(2), Len: size}, tracee.Span{Addr: c.Addr(3), Len: size},
		tracee.Span{Addr: c.Addr(4), Len: uint64(unsafe.Sizeof(unix.Timespec{}))})
}

// For each of select's sets: the event to ask for, and those that count.
var selectEvents = [3]struct{ ask, count int16 }{
	{unix.POLLIN, unix.POLLIN | unix.POLLHUP | unix.POLLERR | unix.POLLNVAL},
	{unix.POLLOUT, unix.POLLOUT | unix.POLLERR | unix.POLLNVAL},
	{unix.POLLPRI, unix.POLLPRI | unix.POLLNVAL},
}

func (c call) newSelect(deadline sched.Deadline) (*polling, unix.Errno) {
	const smallestTable = 64
	count := c.Int(0)
	if count < 0 {
		return nil, unix.EINVAL
	}
	if count > smallestTable { // Linux ignores what lies beyond the descriptor table
		size, _ := strconv.Atoi(tracee.Field(c.t.TID.ReadFile("status"), "FDSize"))
		count = min(count, size)
	}
	addresses := [3]tracee.Addr{c.Addr(1), c.Addr(2), c.Addr(3)}
	words := (count + 63) / 64
	all := make([]uint64, 3*words)
	sets := [3][]uint64{all[:words], all[words : 2*words], all[2*words:]}
	for i, at := range addresses {
		if at != 0 && !tracee.LoadFrom(&c.node.Arguments, c.t.TID, at, sets[i]) {
			return nil, unix.EFAULT
		}
	}
	asked := 0
	for i := range words {
		asked += bits.OnesCount64(sets[0][i] | sets[1][i] | sets[2][i])
	}
	p := &polling{call: c, fds: make([]unix.PollFd, 0, asked), deadline: deadline}
	for _, at := range addresses {
		if at != 0 && c.Nr == unix.SYS_PSELECT6 && c.Addr(5) != 0 {
			p.inputs = append(p.inputs, tracee.Span{Addr: at, Len: uint64(words) * 8})
		}
	}
	for fd := range count {
		var events int16
		for i, set := range sets {
			events |= selectEvents[i].ask * int16(set[fd/64]>>(fd%64)&1)
		}
		if events != 0 {
			if c.file(fd) == nil {
				return nil, unix.EBADF
			}
			p.fds = append(p.fds, unix.PollFd{Fd: int32(fd), Events: events})
		}
	}
	p.ready = func() (n int) {
		for i, set := range sets {
			clear(set)
			for _, fd := range p.fds {
				if fd.Events&selectEvents[i].ask != 0 && fd.Revents&selectEvents[i].count != 0 {
					set[fd.Fd/64] |= 1 << (fd.Fd % 64)
					n++
				}
			}
		}
		return n
	}
	p.report = func(results *tracee.Batch) int {
		for i, at := range addresses {
			tracee.Add(results, at, sets[i])
		}
		return p.ready()
	}
	return p, 0
}
