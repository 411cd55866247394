package syscalls

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/clock"
	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// A cpuLimit is a process's RLIMIT_CPU, which we keep on its virtual CPU time.
type cpuLimit struct {
	unix.Rlimit
	timer clock.Timer
}

// limitCPU follows getrlimit(2): SIGXCPU at the soft limit and every second after, SIGKILL at the hard one.
func (s *State) limitCPU(p *sched.Process, limit unix.Rlimit) {
	const longest = uint64(clock.Forever / time.Second)
	l := &processOf(p).cpuLimit
	l.Rlimit = limit
	if l.timer.Stop(); limit.Cur >= longest {
		return
	}
	l.timer.Fire = func() {
		if l.Cur >= l.Max {
			s.killing = true
			_ = unix.Kill(int(p.PID), unix.SIGKILL)
		} else {
			_ = p.PID.Queue(0, new(kernelSignal(unix.SIGXCPU)))
			s.limitCPU(p, unix.Rlimit{Cur: l.Cur + 1, Max: l.Max})
		}
		s.node.CheckSignals(p)
	}
	p.CPU.Schedule(&l.timer, clock.Time(limit.Cur)*clock.Time(time.Second))
}

// getrlimit(2), setrlimit(2) and prlimit(2) for RLIMIT_CPU. An argument's number is -1 if the call lacks it.
func limitingCPU(newArg, oldArg int) handler {
	return func(c call) outcome {
		target := c.t
		if c.Nr == unix.SYS_PRLIMIT64 {
			if target = c.subject(); target == nil {
				return sched.Fail(unix.ESRCH)
			}
		}
		old := processOf(target.Process).cpuLimit.Rlimit
		if newArg >= 0 && (c.Addr(newArg) != 0 || oldArg < 0) {
			switch limit, ok := load[unix.Rlimit](c, c.Addr(newArg)); {
			case !ok:
				return fault
			case limit.Cur > limit.Max:
				return invalid
			case limit.Max > old.Max:
				return sched.Fail(unix.EPERM)
			default:
				c.limitCPU(target.Process, limit)
			}
		}
		if oldArg >= 0 && (c.Addr(oldArg) != 0 || newArg < 0) {
			return answer(c, c.Addr(oldArg), old)
		}
		return succeed
	}
}
