package syscalls

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/files"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// kill(2) and rt_sigqueueinfo(2)
func (c call) kill() outcome { return c.send(c.Int(0), c.Int(1), false) }

// tkill(2)
func (c call) tkill() outcome { return c.send(c.Int(0), c.Int(1), true) }

// tgkill(2) and rt_tgsigqueueinfo(2)
func (c call) tgkill() outcome { return c.send(c.Int(1), c.Int(2), true) }

// pidfd_send_signal(2)
func (c call) pidfdSendSignal() outcome { return c.send(0, c.Int(1), c.Int(3) != 0) }

// send lets Linux send a signal, and then has the scheduler look for it. An id
// that is not positive stands for any number of targets.
func (c call) send(id, sig int, toThread bool) outcome {
	if sig == 0 {
		c.t.Polled()
		return sched.Continue
	}
	c.killing = c.killing || sig == int(unix.SIGKILL)
	result := c.t.Attempt()
	target := c.thread(id)
	switch {
	case result < 0:
	case target == nil && toThread:
		c.node.CheckEveryThread()
	case target == nil:
		c.node.CheckAllSignals()
	case toThread && sig == int(unix.SIGKILL) && target.Process.IDIn(c.t.Process.Namespace) != 1: // which only those outside can kill
		c.node.Killed(target.Process)
	case toThread:
		target.CheckSignals()
	default:
		c.node.CheckSignals(target.Process)
	}
	return sched.Return(result)
}

// pause(2)
func (c call) pause() outcome {
	return sched.Block(&sched.Wait{What: sched.Named("a signal"), Interrupted: failing(tracee.RestartNoHand)})
}

// rt_sigsuspend(2)
func (c call) sigsuspend() outcome {
	mask, errno := c.sigset(c.Addr(0), c.Args[1])
	if errno != 0 || mask == nil {
		return sched.Continue
	}
	return sched.Block(&sched.Wait{What: sched.Named("a signal"), Mask: mask, Interrupted: failing(tracee.RestartNoHand)})
}

// rt_sigtimedwait(2)
func (c call) sigtimedwait() outcome {
	set, errno := c.sigset(c.Addr(0), c.Args[3])
	if errno != 0 || set == nil {
		return sched.Continue
	}
	deadline, errno := c.deadline(c.Addr(2), nil)
	if errno != 0 {
		return sched.Fail(errno)
	}
	w := &sched.Wait{
		What: sched.Named("a signal"), Takes: *set &^ tracee.SetOf(unix.SIGKILL, unix.SIGSTOP),
		Deadline: deadline, Timeout: failing(unix.EAGAIN), Interrupted: failing(unix.EINTR),
	}
	w.Retry = func() outcome {
		if c.t.TID.Signals().Pending()&w.Takes == 0 {
			if deadline.Passed() {
				c.t.Polled()
			}
			return sched.Block(w)
		}
		result := c.t.Attempt()
		if result <= 0 {
			return sched.Return(result)
		}
		info, ok := load[tracee.Siginfo](c, c.Addr(1))
		if info.Signo = int32(result); c.Delivering(c.t, &info) && ok {
			tracee.Store(c.t.TID, c.Addr(1), info)
		}
		c.node.CheckSignals(c.t.Process)
		return sched.Return(result)
	}
	return w.Retry()
}

// Delivering implements [sched.Calls].
func (s *State) Delivering(t *sched.Thread, info *tracee.Siginfo) bool {
	endMaskedCall(t, func() (tracee.Call, bool) {
		regs, ok := t.TID.Regs()
		return regs.Call(), ok && regs.InCall()
	})
	if unix.Signal(info.Signo) == unix.SIGCHLD && info.Code > 0 {
		info.UserTicks, info.SystemTicks = ticks(s.childCPU(t.Process, int(info.Sender))), 0
		return true
	}
	return processOf(t.Process).timers.taken(info)
}

// Signalled implements [sched.Calls].
func (s *State) Signalled(p *sched.Process) {
	processOf(p).timers.discarded(p)
	for _, f := range threadOf(p.Threads[0]).files.Signalfds() {
		f.Notify(unix.POLLIN)
		for _, set := range s.files.Epolls() {
			set.Notify(unix.POLLIN)
		}
	}
}

// settleSignals looks for the signals that nothing announces.
func (s *State) settleSignals() (found bool) {
	for _, p := range s.node.Processes() {
		if timers := &processOf(p).timers; slices.ContainsFunc(timers.sent, func(st *signalTimer) bool { return st.period > 0 }) {
			before := len(timers.sent)
			timers.discarded(p)
			found = found || len(timers.sent) != before
		}
	}
	return found
}

// mq_notify(2), and the fcntl(2) and ioctl(2) calls that ask for SIGIO.
func (c call) askForSignals() outcome {
	c.strayingSignals = true
	return sched.Continue
}

// SignalsStray implements [sched.Calls].
func (s *State) SignalsStray() bool { return s.strayingSignals }

// A signalfd is ready for whoever asks, by that thread's own pending signals,
// so our asking says nothing. An eventfd stands in for it in our polls and in
// the guest's epoll sets, and is brought up to date before each use.
func (c call) refreshSignalfds() {
	signalfds := threadOf(c.t).files.Signalfds()
	if len(signalfds) == 0 {
		return
	}
	pending := c.t.TID.Signals().Pending()
	for _, f := range signalfds {
		details := detailsOf(f)
		due := pending & signalfdMask(f)
		if due&^details.signals != 0 {
			_, _ = unix.Write(f.Probe, []byte{1, 0, 0, 0, 0, 0, 0, 0})
		} else if due == 0 && details.signals != 0 {
			_, _ = unix.Read(f.Probe, make([]byte, 8))
		}
		details.signals = due
	}
}

func signalfdMask(f *files.File) tracee.Sigset {
	return tracee.ParseSigset(tracee.Field(f.Info(), "sigmask"))
}

// readSignals reads a signalfd that is ready.
func (x *transfer) readSignals() outcome {
	const size = 128
	result := x.t.Attempt()
	for at := x.spans[0].Addr; len(x.spans) == 1 && int64(at-x.spans[0].Addr) < result; at += size {
		record, _ := load[unix.SignalfdSiginfo](x.call, at)
		info := tracee.Siginfo{Signo: int32(record.Signo), Errno: record.Errno, Code: record.Code, Sender: int32(record.Pid)}
		if record.Code == tracee.FromTimer {
			info.Sender = int32(record.Tid)
		}
		if x.Delivering(x.t, &info) {
			record.Errno, record.Code, record.Overrun = info.Errno, info.Code, uint32(info.Overrun)
			record.Utime, record.Stime = uint64(info.UserTicks), 0
			tracee.Store(x.t.TID, at, record)
		}
	}
	detailsOf(x.file).signals = tracee.AllSignals
	x.refreshSignalfds()
	return sched.Return(result)
}
