package perf

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// model is a counter that adds some counts of its own.
type model struct{ perFault, perMillion, skid uint64 }

func (m model) count(w work, period uint64) (uint64, error) {
	const fixed = 31
	if period > 0 {
		return min(period+m.skid, fixed+w.instructions()), nil
	}
	return fixed + w.instructions() + m.perFault*uint64(w.pages) + m.perMillion*(w.instructions()/1e6), nil
}

func TestCalibrationNamesWhatIsInexact(t *testing.T) {
	for m, want := range map[model]string{{}: "", {perFault: 1}: "page faults", {perMillion: 1}: "interrupts"} {
		if c, err := calibrate(m.count, 1000); err != nil || !strings.Contains(c.Inexact, want) || (c.Inexact == "") != (want == "") {
			t.Errorf("%+v: got %+v, %v", m, c, err)
		}
	}
}

func TestTheMarginCoversTheSkid(t *testing.T) {
	for skid, want := range map[uint64]uint64{10: 1000, 9000: 36_000, 400_000: 1_600_000} {
		if c, err := calibrate(model{skid: skid}.count, 1000); err != nil || c.Margin != want {
			t.Errorf("skid %d: margin %d, %v", skid, c.Margin, err)
		}
	}
}

func TestTheLeastMarginFollowsTheProcessor(t *testing.T) {
	describe := func(vendor string, family int) string {
		return fmt.Sprintf("processor\t: 0\nvendor_id\t: %s\ncpu family\t: %d\nmodel\t\t: 1\n", vendor, family)
	}
	for cpuinfo, want := range map[string]uint64{
		describe("GenuineIntel", 6): 1000, describe("GenuineIntel", 25): 1000, "": 1000,
		describe("AuthenticAMD", 21): 2000, describe("AuthenticAMD", 23): 80_000, describe("HygonGenuine", 24): 80_000,
	} {
		if got := leastMargin([]byte(cpuinfo)); got != want {
			t.Errorf("%q: got %d", cpuinfo, got)
		}
	}
}

func TestACounterThatNeverInterruptsIsRefused(t *testing.T) {
	if _, err := calibrate(model{skid: 1 << 40}.count, 1000); !errors.Is(err, errNoInterrupt) {
		t.Errorf("got %v", err)
	}
}

func TestACounterThatStopsIsRefused(t *testing.T) {
	if _, err := calibrate(func(work, uint64) (uint64, error) { return 0, errInterrupted }, 1000); !errors.Is(err, errInterrupted) {
		t.Errorf("got %v", err)
	}
}

func TestTheTrialsRunOnARealEvent(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	faults := Event{Type: unix.PERF_TYPE_SOFTWARE, Config: unix.PERF_COUNT_SW_PAGE_FAULTS}
	c, err := faults.Calibrate()
	if err != nil {
		t.Skipf("no perf events here: %v", err)
	}
	if !strings.Contains(c.Inexact, "one for one") {
		t.Errorf("page faults passed for instructions: %+v", c)
	}
	if n, err := faults.count(work{rounds: 1, pages: 50}, 20); err != nil || n < 20 || n > 22 {
		t.Errorf("counting did not stop at the overflow: %d, %v", n, err)
	}
}
