package sandbox

import (
	"context"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
)

// A runner is what a process keeps from one command to the next, while it is their supervisor.
type runner struct {
	zygote *container.Zygote // nil until a command needs it
	// again has each run prepare the container of the next.
	again bool
	// changed is the last moment at which the host's files may have been changed for the next run, by its caller or by the run before.
	changed time.Time
}

func newRunner() *runner { return &runner{changed: time.Now()} }

// runHere makes this process the supervisor of one command.
func runHere(ctx context.Context, spec commandSpec, s *streams, caller callbacks) (*Result, error) {
	h := newRunner()
	defer h.close()
	return h.run(ctx, spec, s, caller)
}

func (h *runner) startZygote() (err error) {
	if h.zygote == nil {
		h.zygote, err = container.StartZygote()
	}
	return err
}

// noteChange says that the host's files may be other than they were. A container that was made ahead may have seen the old ones.
func (h *runner) noteChange() {
	h.changed = time.Now()
	if h.zygote != nil {
		h.zygote.Discard()
	}
}

// awaitTick waits until the clock that dates files has passed a change, which a run would else take for one during it.
func awaitTick(changed time.Time) {
	const longestTick, step = 10 * time.Millisecond, 250 * time.Microsecond
	var now unix.Timespec
	for unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &now) == nil && now.Nano() <= changed.UnixNano() && time.Since(changed) < 10*longestTick {
		time.Sleep(step)
	}
}

// close ends what is left of the commands' containers, and waits for that. The runner can still be used.
func (h *runner) close() {
	if h.zygote != nil {
		h.zygote.Close()
		h.zygote = nil
	}
}
