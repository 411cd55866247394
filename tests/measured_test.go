package tests

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// The host can make any measured time longer, so these tests check lower bounds, and ratios with wide margins.

const slowWrite = 40 * time.Millisecond

// A slowFile takes one write at a time, among all of its file system's.
type slowFile struct {
	fs.Inode
	device *sync.Mutex
}

func (*slowFile) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	return nil, fuse.FOPEN_DIRECT_IO, 0
}

func (f *slowFile) Write(_ context.Context, _ fs.FileHandle, data []byte, _ int64) (uint32, syscall.Errno) {
	f.device.Lock()
	defer f.device.Unlock()
	time.Sleep(slowWrite)
	return uint32(len(data)), 0
}

// slowDevice mounts a file system with a file for each of the nodes n0 to n7.
func slowDevice(t *testing.T) (folder string) {
	folder, root, device := workdir(t), &fs.Inode{}, &sync.Mutex{}
	server, err := fs.Mount(folder, root, &fs.Options{
		MountOptions: fuse.MountOptions{DirectMountStrict: true, AllowOther: true},
		OnAdd: func(ctx context.Context) {
			for i := range 8 {
				root.AddChild(fmt.Sprint("n", i), root.NewPersistentInode(ctx, &slowFile{device: device}, fs.StableAttr{}), false)
			}
		},
	})
	if err != nil {
		t.Skip("FUSE cannot be mounted here:", err)
	}
	t.Cleanup(func() { _ = syscall.Unmount(folder, syscall.MNT_DETACH); server.Wait() })
	return folder
}

// slowWriter prints how long five writes took, and how often another thread woke meanwhile.
func slowWriter(folder string) []string {
	return []string{"/usr/bin/python3", "-c", `import os, sys, threading, time
fd, ticks = os.open(sys.argv[1] + "/" + os.environ.get("HOSTNAME", "n0"), os.O_WRONLY | os.O_SYNC), []
def tick():
    while True: time.sleep(0.01); ticks.append(1)
threading.Thread(target=tick, daemon=True).start()
start = time.monotonic()
for _ in range(5): os.write(fd, b"x")
print(time.monotonic() - start, len(ticks))`, folder}
}

func TestAMeasuredWaitTakesItsRealTimeWhileOtherThreadsRun(t *testing.T) {
	t.Parallel()
	for tdf, flags := range map[float64][]string{1: nil, 4: {"--clock", "cputime", "--tdf", "4"}} {
		r := run(t, command{args: inside(append(flags, "--disk", "measured"), slowWriter(slowDevice(t))...), env: []string{"HOSTNAME=n0"}})
		got := numbers(t, r.stdout, `([\d.]+) (\d+)`)
		within(t, "the time", got[0], 5*slowWrite.Seconds()/tdf, r.wall.Seconds()/tdf)
		within(t, "the other thread's ticks", got[1], got[0]*50-1, got[0]*100)
	}
}

// It runs by itself: on a crowded host, the nodes' writes begin too far apart to meet at the device.
func TestNodesThatShareADeviceAreCorrected(t *testing.T) {
	writer, profile := slowWriter(slowDevice(t)), filepath.Join(workdir(t), "profile.json")
	r := run(t, command{args: append([]string{binary, "calibrate", "--nodes", "4", "--profile", profile, "--"}, writer...)})
	saved, _ := os.ReadFile(profile)
	if r.status != 0 || !strings.Contains(r.stdout, "disk direct-write") || !strings.Contains(string(saved), `"version": 1`) {
		t.Fatal(r)
	}
	mean := func(disk string) (sum float64) {
		nodes, links := object{}, []object{}
		for i := range 8 {
			// The short links put many windows into each operation.
			name := fmt.Sprint("n", i)
			nodes[name], links = object{"disk": disk, "run": [][]string{writer}}, append(links, linked(name, "hub", object{"delay": "2ms"}))
		}
		tr := passSomehow(t, object{"nodes": nodes, "switches": []string{"hub"}, "links": links})
		for name := range nodes {
			sum += numbers(t, tr.output(t, name), `([\d.]+) \d+`)[0] / 8
		}
		return sum
	}
	alone, shared, corrected := 5*slowWrite.Seconds(), mean("measured,correct=no"), mean("measured,profile="+profile)
	t.Log(alone, shared, corrected)
	within(t, "the time as measured", shared, 1.2*alone, 1e3)
	within(t, "the corrected time", corrected, alone/3, (alone+shared)/2)
}

func TestAWaitForADeviceIsMeasured(t *testing.T) {
	t.Parallel()
	// The kernel's end of a FUSE mount is a character device whose read waits for a request.
	const script = `import ctypes, os, subprocess, sys, time
fd = os.open("/dev/fuse", os.O_RDWR)
os.mkdir("mount")
if ctypes.CDLL(None).mount(b"slow", b"mount", b"fuse", 0, f"fd={fd},rootmode=40000,user_id=0,group_id=0".encode()): sys.exit(77)
os.read(fd, 1 << 20)
os.set_blocking(fd, True)
import signal; signal.signal(signal.SIGALRM, lambda *_: sys.exit(print(time.monotonic() - start))); signal.setitimer(signal.ITIMER_REAL, 2.5)
start = time.monotonic()
os.read(fd, 1 << 20)`
	if _, err := os.Stat("/dev/fuse"); err != nil || os.Geteuid() != 0 {
		t.Skip("it needs /dev/fuse, and root to mount it")
	}
	report := filepath.Join(workdir(t), "report.json")
	r := run(t, command{args: inside([]string{"--disk", "measured", "--report", report}, "/usr/bin/python3", "-c", script)})
	if r.status == guestSkipped {
		t.Skip("FUSE cannot be mounted in a container here")
	}
	text, _ := os.ReadFile(report)
	within(t, "the wait", numbers(t, r.stdout, `([\d.]+)`)[0], 2.49, r.wall.Seconds())
	within(t, "what was measured of it", numbers(t, string(text), `"fuse transfer"(?s:.*?)"real_seconds": ([\d.]+)`)[0], 2, r.wall.Seconds())
}
