package perf

import (
	"errors"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/pmu"
)

func TestARefusedPeriodLeavesNoOverflowSet(t *testing.T) {
	const known, refusedBelow = 32, 128
	for count, want := range map[uint64]uint64{0: idle, 31: idle, 127: idle, 128: 128, 1 << 63: idle} {
		period := uint64(500)
		set, err := choosePeriod(count, known, func(p uint64) error {
			if p < refusedBelow {
				return unix.EINVAL
			}
			period = p
			return nil
		})
		if err != nil || set != (count >= refusedBelow) || period != want {
			t.Errorf("for %d: set %v, period %d, %v", count, set, period, err)
		}
	}
}

func TestACounterThatTakesNoPeriodIsAnError(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	fd, err := Event{Type: unix.PERF_TYPE_SOFTWARE, Config: unix.PERF_COUNT_SW_PAGE_FAULTS}.open(0, 0, 0)
	if err != nil {
		t.Skipf("no perf events here: %v", err)
	}
	c := Counter{fd: fd}
	defer c.Close()
	if set, err := c.OverflowIn(1000); set || !errors.Is(err, unix.EINVAL) {
		t.Errorf("got %v, %v", set, err)
	}
}

func TestTheEventNamesItsPMU(t *testing.T) {
	for kind, want := range map[uint32]uint64{0: 1, 10: 0xa_0000_0001} {
		if e := Instructions(pmu.PMU{Type: kind}); e.Config != want || !e.CountsInstructions() {
			t.Errorf("type %d: %+v", kind, e)
		}
	}
}
