package syscalls

import (
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/inodes"
)

// An anonymousDevice is that of a kind of file which is on no mounted file system.
type anonymousDevice struct {
	kind   string
	number uint64
}

// knownDevices has them once all are found. They last until the host restarts.
var knownDevices atomic.Pointer[[]anonymousDevice]

// anonymousDevices adds them to the table, and returns them by kind.
func anonymousDevices(table *inodes.Table) map[string]uint64 {
	byKind := map[string]uint64{}
	for _, d := range findAnonymousDevices() {
		byKind[d.kind] = d.number
		table.AddDevice(d.number, inodes.Kernel)
	}
	return byKind
}

// findAnonymousDevices makes a file of each kind.
func findAnonymousDevices() (devices []anonymousDevice) {
	if known := knownDevices.Load(); known != nil {
		return *known
	}
	complete := true
	sample := func(kind string) func(int, error) {
		return func(fd int, err error) {
			var st unix.Stat_t
			if err != nil || unix.Fstat(fd, &st) != nil {
				complete = false
				return
			}
			devices = append(devices, anonymousDevice{kind, st.Dev})
			unix.Close(fd)
		}
	}
	var ends [2]int
	err := unix.Pipe2(ends[:], unix.O_CLOEXEC)
	sample("pipe")(ends[0], err)
	sample("pipe")(ends[1], err)
	sample("socket")(unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
	sample("object")(unix.Eventfd(0, unix.EFD_CLOEXEC))
	sample("memory")(unix.MemfdCreate("sample", unix.MFD_CLOEXEC))
	sample("process")(unix.PidfdOpen(os.Getpid(), 0))
	sample("namespace")(unix.Open("/proc/self/ns/mnt", unix.O_RDONLY|unix.O_CLOEXEC, 0))
	if complete {
		knownDevices.Store(&devices)
	}
	return devices
}
