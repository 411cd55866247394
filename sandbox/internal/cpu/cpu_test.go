package cpu

import (
	"fmt"
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/pmu"
)

func TestSeatsSpreadOverTheProcessors(t *testing.T) {
	namespace = fmt.Sprint("vtsandbox-test-", os.Getpid()) // away from other tests' runs
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var all, now unix.CPUSet
	if err := unix.SchedGetaffinity(0, &all); err != nil {
		t.Fatal(err)
	}
	taken := map[unix.CPUSet]int{}
	for range 2 * all.Count() {
		seat, err := Take(false)
		if err != nil {
			t.Fatal(err)
		}
		defer seat.Leave()
		if err := unix.SchedGetaffinity(0, &now); err != nil || now.Count() != 1 {
			t.Fatalf("seated on %d processors: %v", now.Count(), err)
		}
		if taken[now]++; taken[now] > 2 {
			t.Fatal("three seats on one processor while another has fewer than two")
		}
		if err := unix.SchedSetaffinity(0, &all); err != nil {
			t.Fatal(err)
		}
	}
}

func TestSeatsKeepToOneKindOfCoreOnlyIfAsked(t *testing.T) {
	const performanceCore = 1000
	var kind pmu.PMU
	kind.CPUs.Set(performanceCore)
	choosePMU = func(unix.CPUSet) pmu.PMU { return kind }
	defer func() { choosePMU = pmu.Choose }()
	for _, oneKind := range []bool{false, true} {
		seats, err := Claim(2, oneKind)
		if err != nil || len(seats) == 0 {
			t.Fatalf("%d seats: %v", len(seats), err)
		}
		for _, seat := range seats {
			if seat.only.IsSet(performanceCore) != oneKind {
				t.Errorf("with oneKind %v, a seat is on %x", oneKind, seat.only)
			}
			seat.Leave()
		}
	}
}
