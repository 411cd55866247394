package cpu

import (
	"fmt"
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/pmu"
)

func TestReservationsSpreadOverTheProcessors(t *testing.T) {
	namespace = fmt.Sprint("vtsandbox-test-", os.Getpid()) // away from other tests' runs
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var all, now unix.CPUSet
	if err := unix.SchedGetaffinity(0, &all); err != nil {
		t.Fatal(err)
	}
	taken := map[unix.CPUSet]int{}
	for range 2 * all.Count() {
		reservation, err := ReserveAndPin(false)
		if err != nil {
			t.Fatal(err)
		}
		defer reservation.Release()
		if err := unix.SchedGetaffinity(0, &now); err != nil || now.Count() != 1 {
			t.Fatalf("pinned on %d processors: %v", now.Count(), err)
		}
		taken[now]++
		if taken[now] > 2 {
			t.Fatal("three reservations on one processor while another has fewer than two")
		}
		if err := unix.SchedSetaffinity(0, &all); err != nil {
			t.Fatal(err)
		}
	}
}

func TestReservationsKeepToOneKindOfCoreOnlyIfAsked(t *testing.T) {
	const performanceCore = 1000
	var kind pmu.PMU
	kind.CPUs.Set(performanceCore)
	choosePMU = func(unix.CPUSet) pmu.PMU { return kind }
	defer func() { choosePMU = pmu.Choose }()
	for _, oneKind := range []bool{false, true} {
		reservations, err := Reserve(2, oneKind)
		if err != nil || len(reservations) == 0 {
			t.Fatalf("%d reservations: %v", len(reservations), err)
		}
		for _, reservation := range reservations {
			if reservation.only.IsSet(performanceCore) != oneKind {
				t.Errorf("with oneKind %v, a reservation is on %x", oneKind, reservation.only)
			}
			reservation.Release()
		}
	}
}
