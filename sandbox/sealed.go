package sandbox

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"

	"github.com/opencontainers/runc/libcontainer/exeseal"
	"golang.org/x/sys/unix"
)

// sealedCopy returns a read-only copy of this program. libcontainer would otherwise make such a copy for each container, which its init then holds.
func sealedCopy() (sealed *os.File, err error) {
	self, err := os.Open("/proc/self/exe")
	if err == nil {
		defer self.Close()
		var info os.FileInfo
		if info, err = self.Stat(); err == nil {
			sealed, err = exeseal.CloneBinary(self, info.Size(), "vtsandbox", os.TempDir())
		}
	}
	if err != nil {
		return nil, fmt.Errorf("start a supervisor: %w", err)
	}
	return sealed, nil
}

// startSealed is startSupervisor from such a copy.
func startSealed(program *os.File, argument string) (*exec.Cmd, *os.File, error) {
	return startSupervisor(fmt.Sprint("/proc/self/fd/", firstFileFD), argument, program)
}

// enterSealed is the first step of a process that startSealed has started. The context that it returns also ends at SIGINT, SIGTERM or SIGHUP.
func enterSealed(ctx context.Context) (_ context.Context, stop func()) {
	unix.Close(firstFileFD)
	unix.CloseOnExec(callerFD)
	_ = os.WriteFile("/proc/self/comm", []byte("vtsandbox"), 0) // or ps would show the number of the descriptor that it was run by
	return signal.NotifyContext(ctx, unix.SIGINT, unix.SIGTERM, unix.SIGHUP)
}
