package perf

/*
#include <linux/perf_event.h>
#include <sys/ioctl.h>

// Counts a loop of eight instructions a round, and a store to each of some pages. Few loops run
// more in a cycle, and so have more skid.
// It is in C so that nothing of Go's runtime can run in between.
static void vts_known_work(int counter, int request, long rounds, char *memory, long pages) {
  ioctl(counter, request, 1);
  __asm__ volatile(".p2align 4; 1: nop; nop; nop; nop; nop; nop; dec %0; jnz 1b" : "+r"(rounds));
  __asm__ volatile("1: movb $1, (%0); add $4096, %0; dec %1; jnz 1b" : "+r"(memory), "+r"(pages) : : "memory");
  ioctl(counter, PERF_EVENT_IOC_DISABLE, 0);
}
*/
import "C"

import (
	"errors"
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A Calibration says how far a counter can be trusted.
type Calibration struct {
	// Margin is how long before a target to ask for the overflow, since the signal comes late.
	Margin uint64
	// Inexact says why equal work can count differently, or is "".
	Inexact string
}

// work is what a trial does, and what it should count beyond the fixed cost of starting and stopping.
type work struct{ rounds, pages int }

func (w work) instructions() uint64 { return uint64(8*w.rounds + 4*w.pages) }

// count runs a trial on the calling thread. With a period, counting stops at the overflow.
func (e Event) count(w work, period uint64) (uint64, error) {
	memory, err := unix.Mmap(-1, 0, w.pages*tracee.PageSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return 0, err
	}
	defer func() { _ = unix.Munmap(memory) }()
	request := C.int(unix.PERF_EVENT_IOC_REFRESH)
	if period == 0 {
		request, period = unix.PERF_EVENT_IOC_ENABLE, idle
	}
	fd, err := e.open(0, period, unix.PerfBitDisabled)
	if err != nil {
		return 0, err
	}
	defer unix.Close(fd)
	all, before := unix.Sigset_t{Val: [16]uint64{^uint64(0)}}, unix.Sigset_t{}
	_ = unix.PthreadSigmask(unix.SIG_SETMASK, &all, &before) // a handler would be counted
	C.vts_known_work(C.int(fd), request, C.long(w.rounds), (*C.char)(unsafe.Pointer(&memory[0])), C.long(w.pages))
	_ = unix.PthreadSigmask(unix.SIG_SETMASK, &before, nil)
	return read(fd)
}

// Calibrate tries the event as a counter of instructions. The calling goroutine
// must be locked to a thread, on the processor that the guests will use.
func (e Event) Calibrate() (Calibration, error) {
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo")
	return calibrate(e.count, leastMargin(cpuinfo))
}

var errNoInterrupt = errors.New("the instruction counter counts but does not interrupt, as under some hypervisors")

func calibrate(count func(w work, period uint64) (uint64, error), least uint64) (c Calibration, err error) {
	const skidTrials = 20
	small := work{rounds: 1000, pages: 1}
	measure := func(w work, period uint64) (n uint64) {
		if err == nil {
			n, err = count(w, period)
		}
		return n
	}
	measure(small, 0) // the first call also binds its symbols
	fixed := measure(small, 0) - small.instructions()
	for _, trial := range []struct {
		work
		cause string
	}{
		{work{rounds: 2000, pages: 1}, "it does not count instructions one for one"},
		{work{rounds: 1000, pages: 64}, "it counts page faults"},
		{work{rounds: 20_000_000, pages: 1}, "it counts interrupts"}, // long enough for some timer ticks
	} {
		if got := measure(trial.work, 0) - fixed; got != trial.instructions() && c.Inexact == "" {
			c.Inexact = fmt.Sprintf("%s (%d for %d)", trial.cause, int64(got), trial.instructions())
		}
	}
	var skid uint64
	long := work{rounds: 500_000, pages: 1}
	for i := range uint64(skidTrials) {
		period := 50_000 + 997*i
		got := measure(long, period)
		if got >= long.instructions() && err == nil {
			err = errNoInterrupt
		}
		skid = max(skid, max(got, period)-period)
	}
	c.Margin = max(4*skid, least)
	return c, err
}
