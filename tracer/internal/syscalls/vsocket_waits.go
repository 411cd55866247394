package syscalls

import (
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/fastpath"
	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// A forecast also says when its two sockets are ready, and while it holds, no other virtual socket changes. So after a
// poll or a select of virtual sockets, the stub can make more of them on the same descriptors, and wait by moving the clock.

// A waitForecast is that part of a forecast.
type waitForecast struct {
	// polled is the descriptors of the latest such call, which this thread made at a time and after so many changes to sockets.
	polled  []unix.PollFd
	thread  *sched.Thread
	at      clock.Time
	changes uint64

	granted bool
	watched []fastpath.Watched
	made    int // waits, under the grant

	watches [fastpath.MostWatched]files.Watch
	woken   bool
	wake    func()
}

// plainEvents is those that the stub may ask for.
const plainEvents = unix.POLLIN | unix.POLLOUT | unix.POLLPRI | unix.POLLRDHUP | unix.EPOLLRDNORM | unix.EPOLLWRNORM

// notePolled is told of each poll or select that ends.
func (p *polling) notePolled() {
	if w := &p.forecast.waits; p.config.Stack != nil && len(p.fds) <= fastpath.MostWatched {
		w.polled, w.thread, w.at, w.changes = p.fds, p.t, p.clock.Monotonic.Now(), p.vsockets.Changes()
	}
}

// foretellWaits reports whether the stub may poll. What sockets are ready for cannot be asked without
// leaving a trace in them, so that is only in the grant with which a thread returns from having asked.
func (s *State) foretellWaits(t *sched.Thread) bool {
	f, w, self := &s.forecast, &s.forecast.waits, threadOf(t)
	fresh := w.thread == t && w.at == s.clock.Monotonic.Now() && w.changes == s.vsockets.Changes()
	if w.thread = nil; !fresh || !s.idlesPlainly() {
		return false
	}
	w.watched = w.watched[:0]
	for _, fd := range w.polled {
		file := self.files.Known(int(fd.Fd))
		if file == nil || detailsOf(file).socket == nil || file.Type == unix.SOCK_RAW || fd.Revents&^fd.Events != 0 || fd.Events&^plainEvents != 0 {
			return false
		}
		w.watched = append(w.watched, fastpath.Watched{FD: fd.Fd, Asked: fd.Events, Events: fd.Revents, Sends: f.sender.is(file), Receives: f.receiver.is(file)})
	}
	waits := t.ForeseeWaits(min(2*w.made+8, fastpath.MostWaits))
	if w.made, w.granted = 0, waits != nil; w.granted {
		s.stub.memory.SetWaits(waits, w.watched)
	}
	return w.granted
}

// idlesPlainly reports whether Collect and Settle would have nothing to do, whatever calls the stub makes.
func (s *State) idlesPlainly() bool {
	return s.files.Idle() && s.ptys.masters == nil && !s.vsockets.HasOrphans() && len(s.network.unsettled) == 0 && !s.network.accepted &&
		!slices.ContainsFunc(s.node.Processes(), func(p *sched.Process) bool { return len(processOf(p).timers.sent) > 0 })
}

// pollVirtual is try, for a call that the stub has made. The record has the descriptors, with the events that it reported.
func (c replayed) pollVirtual() bool {
	const size = int(unsafe.Sizeof(unix.PollFd{}))
	w, r := &c.forecast.waits, c.record
	count := len(r.Data) / size
	if !w.granted || count == 0 || count > fastpath.MostWatched || r.End >= c.forecast.until {
		return false
	}
	var space [fastpath.MostWatched]unix.PollFd
	fds, watches := space[:count], w.watches[:count]
	copy(unsafe.Slice((*byte)(unsafe.Pointer(&fds[0])), count*size), r.Data)
	if w.wake == nil {
		w.wake = func() { w.woken = true }
	}
	for i, fd := range fds {
		file := threadOf(c.t).files.Known(int(fd.Fd))
		if file == nil || detailsOf(file).socket == nil {
			return false
		}
		watches[i] = files.Watch{File: file, Events: fd.Events, Wake: w.wake}
	}
	if !r.Waited {
		c.foundReady()
	} else if !c.replayWait(watches) {
		return false
	}
	valid := true
	for i, fd := range fds {
		valid = watches[i].File.Poll(fd.Events) == fd.Revents && valid
	}
	return valid
}

func (c replayed) replayWait(watches []files.Watch) bool {
	w, blocks := &c.forecast.waits, true
	for i := range watches {
		blocks = watches[i].File.Poll(watches[i].Events) == 0 && blocks
		_ = watches[i].Start() // which cannot fail for a virtual socket
	}
	w.made, w.woken = w.made+1, false
	valid := blocks && c.t.ReplayWait(c.record.End, &w.woken)
	for i := range watches {
		watches[i].Stop()
	}
	return valid
}
