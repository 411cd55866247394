// Package container starts containers with libcontainer, without root, and leaves a command's process waiting for
// its tracer. A node has such a container to itself. A command's is forked from one, the [Zygote].
package container

// #include "stage2.h"
import "C"

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"time"
	"unsafe"

	"github.com/moby/sys/user"
	"github.com/opencontainers/runc/libcontainer"
	_ "github.com/opencontainers/runc/libcontainer/nsenter" // its constructor creates the namespaces
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/sandbox/internal/rights"
)

// PrivateTmp is where [Spec.PrivateTmp] makes a folder.
const PrivateTmp = C.VTS_PRIVATE_TMP

// A File is one of the command's descriptors.
type File struct {
	Number int
	File   *os.File
	// OnConsole puts the container's own terminal in its place.
	OnConsole bool
}

// Spec describes a container and its command.
type Spec struct {
	Args, Env []string
	Dir       string
	Files     []File
	// Root is the root file system, or "" for the host's.
	Root        string
	HostNetwork bool
	// Filter is the seccomp program for the command. Without one, it runs natively.
	Filter []byte
	// Gate is the address after a syscall instruction whose calls the filter lets through.
	Gate uint64
	// Overlay keeps changes to the working folder in memory.
	Overlay bool
	// PrivateTmp covers /dev/shm with an empty one, which holds the folder of that name.
	PrivateTmp bool
	// TrapCounter sets PR_SET_TSC. Where that has no effect, it still slows every context switch.
	TrapCounter bool
	// PlainSignals starts the command with none ignored or blocked, and not as we were started.
	PlainSignals bool
	// AsRoot leaves the command the root of the container's namespaces, whoever we are.
	AsRoot bool
	// Node is for [Start], which takes nothing else but Root.
	Node *Node

	zygote bool
}

// A Container is running, and its command's process is waiting for Proceed.
type Container struct {
	// PID is the host's id for that process.
	PID int
	// Master and Console are the two ends of the container's terminal, if it has one.
	Master, Console *os.File
	// Upper is the folder that holds the overlay's changes, if there is one.
	Upper *os.File
	// OnDisk says that Upper is the one that [Node] names, and not in memory.
	OnDisk bool
	// Taps has a descriptor for each interface of a node with a kernel stack.
	Taps []int
	// Private lists the mount points that were made for this container.
	Private []string

	init    *libcontainer.Process
	control *os.File
}

// libcontainer runs this program again as its first stage.
func init() {
	if len(os.Args) == 2 && os.Args[1] == "init" && os.Getenv("_LIBCONTAINER_INITPIPE") != "" {
		go func() {
			// libcontainer would wait for ever for a supervisor that has been killed.
			for fds := []unix.PollFd{{Fd: C.VTS_CONTROL_FD}}; fds[0].Revents == 0; {
				_, _ = unix.Poll(fds, -1)
			}
			os.Exit(1)
		}()
		libcontainer.Init()
	}
}

// Start creates a node's container.
func Start(spec Spec) (*Container, error) {
	spec.Dir, spec.Overlay = WorkingFolder, true
	covered := sharedByJVMs(spec)
	c := &Container{Private: privateMounts(spec, covered)}
	scaffold, err := c.start(spec, covered)
	if err != nil {
		return nil, err
	}
	scaffold.remove()
	return c, nil
}

func privateMounts(spec Spec, covered string) []string {
	private := []string{"/proc", "/dev/pts"}
	if !spec.HostNetwork {
		private = append(private, "/sys")
	}
	if spec.PrivateTmp && spec.Dir != "/dev/shm" {
		private = append(private, "/dev/shm")
	}
	if spec.Node != nil {
		private = append(private, "/run", "/dev/shm")
	}
	if covered != "" {
		private = append(private, covered)
	}
	return private
}

// start has libcontainer create the container, and waits until its init is ready. The scaffold must go before any guest runs.
func (c *Container) start(spec Spec, covered string) (*scaffold, error) {
	scaffold, err := newScaffold(spec)
	if err != nil {
		return nil, err
	}
	if err := c.launch(spec, covered, scaffold); err != nil {
		Reap(c)
		scaffold.remove()
		return nil, Explain(err)
	}
	return scaffold, nil
}

// connect makes the control socket, and returns its other end.
func (c *Container) connect() (*os.File, error) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("create the control socket: %w", err)
	}
	c.control = os.NewFile(uintptr(ends[0]), "control")
	if err := unix.SetsockoptInt(ends[0], unix.SOL_SOCKET, unix.SO_PASSCRED, 1); err != nil {
		unix.Close(ends[1])
		return nil, fmt.Errorf("set up the control socket: %w", err)
	}
	return os.NewFile(uintptr(ends[1]), "control"), nil
}

func (c *Container) launch(spec Spec, covered string, scaffold *scaffold) error {
	theirs, err := c.connect()
	if err != nil {
		return err
	}
	defer theirs.Close()
	plan, err := writePlan(spec, covered)
	if err != nil {
		return err
	}
	defer plan.Close()
	dir, err := openDir("/")
	if err != nil {
		return err
	}
	defer dir.Close()

	process := &libcontainer.Process{
		Args: []string{"/proc/self/exe", C.VTS_STAGE2_ARGUMENT}, Env: []string{"HOME=/"}, Cwd: "/", Init: true,
		ExtraFiles: []*os.File{theirs, plan, dir},
	}
	container, err := create(spec, scaffold, process)
	if err != nil {
		return err
	}
	if err := container.Start(process); err != nil {
		return err
	}
	c.init = process
	theirs.Close()
	if err := container.Exec(); err != nil {
		return err
	}
	_, err = c.receive(0)
	return err
}

// fork asks the init of a node or a zygote for a child, which gets a new control socket and these files.
func (c *Container) fork(child *Container, files ...*os.File) error {
	theirs, err := child.connect()
	if err != nil {
		return err
	}
	defer theirs.Close()
	if err := rights.Send(c.control, append([]*os.File{theirs}, files...)); err != nil {
		return fmt.Errorf("reach the container's init: %w", err)
	}
	return nil
}

// give waits for the command's process to be ready, and hands it its files.
func (c *Container) give(files []File) error {
	if _, err := c.receive(0); err != nil {
		return err
	}
	var opened []*os.File
	for _, f := range files {
		opened = append(opened, f.File)
	}
	if err := rights.Send(c.control, opened); err != nil {
		return fmt.Errorf("give the command its files: %w", err)
	}
	return nil
}

// sharedByJVMs returns the folder in which the user's Java programs each keep a
// file named after their pid, if it exists. A guest would meet other runs'
// files there under its own pid, and remove the host's as stale.
func sharedByJVMs(spec Spec) string {
	self, err := ownUser()
	folder := "/tmp/hsperfdata_" + self.Name
	if info, statErr := os.Lstat(folder); err != nil || statErr != nil || !info.IsDir() || spec.Root != "" {
		return ""
	}
	return folder
}

var ownUser = sync.OnceValues(func() (user.User, error) { return user.LookupUid(os.Geteuid()) })

func openDir(dir string) (*os.File, error) {
	name := dir
	if own, _ := os.Getwd(); own == dir {
		name = "."
	}
	f, err := os.OpenFile(name, unix.O_PATH|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, fmt.Errorf("open the working folder: %w", err)
	}
	return f, nil
}

// An ExecError says why the command could not be executed.
type ExecError struct{ Errno unix.Errno }

func (e ExecError) Error() string { return e.Errno.Error() }

// Explain returns the status that a shell would give, and the cause in words.
func (e ExecError) Explain(program string) (status int, problem string) {
	if e.Errno == unix.ENOENT {
		return 127, program + ": no such program, or its interpreter is missing"
	}
	return 126, program + ": cannot be run: " + e.Error()
}

var errSilent = errors.New("the container's init process exited without reporting an error; it may have been killed, as when memory runs out. " +
	"Run `vtsandbox doctor`, or set VTSANDBOX_DEBUG=1 to see the container's log")

// receive takes the second stage's next message, and returns the wait status if that is what it holds.
func (c *Container) receive(flags int) (unix.WaitStatus, error) {
	var packet [256]byte
	control := make([]byte, unix.CmsgSpace(unix.SizeofUcred)+unix.CmsgSpace(3*4))
	n, controlSize, _, _, err := unix.Recvmsg(int(c.control.Fd()), packet[:], control, flags|unix.MSG_CMSG_CLOEXEC)
	if errors.Is(err, unix.EINTR) {
		return c.receive(flags)
	} else if n < C.sizeof_struct_vts_message {
		return 0, errSilent
	}
	message := (*C.struct_vts_message)(unsafe.Pointer(&packet))
	switch message.kind {
	case C.VTS_FAILED:
		return 0, fmt.Errorf("%s: %w", packet[C.sizeof_struct_vts_message:n], unix.Errno(message.error))
	case C.VTS_EXEC_FAILED:
		return 0, ExecError{unix.Errno(message.error)}
	case C.VTS_ENDED:
		return unix.WaitStatus(message.error), nil
	case C.VTS_READY:
		c.OnDisk = message.error != 0
	}
	messages, _ := unix.ParseSocketControlMessage(control[:controlSize])
	for _, m := range messages {
		if sender, err := unix.ParseUnixCredentials(&m); err == nil {
			c.PID = int(sender.Pid)
		}
		fds, _ := unix.ParseUnixRights(&m)
		if message.kind == C.VTS_TAP && len(fds) == 1 {
			c.Taps = append(c.Taps, fds[0])
			return c.receive(flags)
		}
		if len(fds) >= 2 {
			c.Master, c.Console = os.NewFile(uintptr(fds[0]), "master"), os.NewFile(uintptr(fds[1]), "console")
		}
		if len(fds)%2 == 1 {
			c.Upper = os.NewFile(uintptr(fds[len(fds)-1]), "upper")
		}
	}
	return 0, nil
}

// Wait waits for a native command to end, and for what it left behind to be killed.
func (c *Container) Wait() (unix.WaitStatus, error) { return c.receive(0) }

// Proceed lets the command's process go on.
func (c *Container) Proceed() error {
	_, err := c.control.Write([]byte{0})
	return err
}

// Failure returns what kept the command from starting, if anything did.
func (c *Container) Failure() error {
	if _, err := c.receive(unix.MSG_DONTWAIT); !errors.Is(err, errSilent) {
		return err
	}
	return nil
}

// Kill ends every process in the container. Any goroutine may call it.
func (c *Container) Kill() { _ = unix.Shutdown(int(c.control.Fd()), unix.SHUT_RDWR) }

// Close begins to end the container.
func (c *Container) Close() {
	for _, f := range []*os.File{c.control, c.Master, c.Console, c.Upper} {
		if f != nil {
			f.Close()
		}
	}
	for _, tap := range c.Taps {
		go unix.Close(tap) // which waits for the interface to go
	}
	c.Taps = nil
}

// Reap closes the containers and waits for their inits, which would else be left to a process 1 that may never
// reap them. One whose processes are stuck in the kernel is given up.
func Reap(containers ...*Container) {
	const patience = 5 * time.Second
	for _, c := range containers {
		c.Close()
	}
	for _, c := range containers {
		if c.init == nil {
			continue
		}
		reaped := make(chan struct{})
		go func() {
			_, _ = c.init.Wait()
			close(reaped)
		}()
		select {
		case <-reaped:
		case <-time.After(patience):
		}
	}
}
