package sandbox

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// A supervisor holds copies of its guests' descriptors, and counts on closing
// the last one. Any fork in its process would hold them a moment longer, and so
// change the run. So unless the caller rules that out, the supervisor is this
// program started again, with a socket to its caller.

// The arguments that make this program a supervisor, or the session of a cluster's worker.
const (
	supervisorArgument = "--vtsandbox-supervisor"
	sessionArgument    = "--vtsandbox-worker"
)

// The descriptors that such a process inherits.
const (
	callerFD    = 3
	firstFileFD = 4
)

func init() {
	roles := map[string]func(socket *os.File) error{supervisorArgument: serve, sessionArgument: serveSession}
	if len(os.Args) != 2 || roles[os.Args[1]] == nil {
		return
	}
	if err := roles[os.Args[1]](os.NewFile(callerFD, "caller")); err != nil {
		fmt.Fprintln(os.Stderr, "vtsandbox supervisor:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

// startSupervisor returns the process and our end of its socket. It inherits the files from firstFileFD on.
func startSupervisor(path, argument string, files ...*os.File) (*exec.Cmd, *os.File, error) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, fmt.Errorf("start a supervisor: %w", err)
	}
	socket, theirs := os.NewFile(uintptr(ends[0]), "supervisor"), os.NewFile(uintptr(ends[1]), "caller")
	defer theirs.Close()
	supervisor := &exec.Cmd{
		Path: path, Args: []string{os.Args[0], argument}, Stderr: os.Stderr, ExtraFiles: append([]*os.File{theirs}, files...),
		SysProcAttr: &syscall.SysProcAttr{Setpgid: true}, // Ctrl-C is for the caller
	}
	if err := supervisor.Start(); err != nil {
		socket.Close()
		return nil, nil, fmt.Errorf("start a supervisor: %w", err)
	}
	return supervisor, socket, nil
}
