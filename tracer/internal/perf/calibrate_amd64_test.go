package perf

import (
	"errors"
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
		return period + m.skid, nil
	}
	return fixed + w.instructions() + m.perFault*uint64(w.pages) + m.perMillion*(w.instructions()/1e6), nil
}

func TestCalibrationNamesWhatIsInexact(t *testing.T) {
	for m, want := range map[model]string{{}: "", {perFault: 1}: "page faults", {perMillion: 1}: "interrupts"} {
		if c, err := calibrate(m.count); err != nil || !strings.Contains(c.Inexact, want) || (c.Inexact == "") != (want == "") {
			t.Errorf("%+v: got %+v, %v", m, c, err)
		}
	}
}

func TestTheMarginCoversTheSkid(t *testing.T) {
	if c, _ := calibrate(model{skid: 9000}.count); c.Margin <= 9000 {
		t.Errorf("margin %d", c.Margin)
	}
}

func TestACounterThatStopsIsRefused(t *testing.T) {
	if _, err := calibrate(func(work, uint64) (uint64, error) { return 0, errInterrupted }); !errors.Is(err, errInterrupted) {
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
