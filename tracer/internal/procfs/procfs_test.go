package procfs

import (
	"strings"
	"testing"
	"time"

	"github.com/vtsandbox/vtsandbox/clock"
)

func TestSplitPath(t *testing.T) {
	for _, c := range []struct {
		path, name string
		id         int
		whole      bool
	}{
		{"/proc/uptime", "/proc/uptime", 0, false},
		{"/proc/7/stat", "/proc/ID/stat", 7, true},
		{"/proc/7/task/9/stat", "/proc/ID/stat", 9, false},
	} {
		if name, id, whole := SplitPath(c.path); name != c.name || id != c.id || whole != c.whole {
			t.Errorf("%s: got %q, %d, %v", c.path, name, id, whole)
		}
	}
}

func TestNoFileIsBothMadeUpAndSteady(t *testing.T) {
	for name := range madeUp {
		if Steady(name) {
			t.Errorf("%s has a generator, yet counts as the same in every run", name)
		}
	}
}

func TestContentFollowsTheMachine(t *testing.T) {
	file := File{Machine: Machine{CPUs: 4, SinceBoot: clock.Time(90 * time.Second)}}
	for name, start := range map[string]string{"/proc/uptime": "90.00 ", "/sys/devices/system/cpu/online": "0-3\n"} {
		if got := string(Generator(name)(file)); !strings.HasPrefix(got, start) {
			t.Errorf("%s is %q, which does not start with %q", name, got, start)
		}
	}
}
