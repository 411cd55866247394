package sandbox

import (
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/sandbox/internal/container"
)

// A supervisor holds copies of its guests' descriptors, and counts on closing
// the last one. Any fork in its process would hold them a moment longer, and so
// change the run. So unless the caller rules that out, the supervisor is this
// program started again, with a socket to its caller.

const (
	supervisorArgument = "--vtsandbox-supervisor"
	callerFD           = 3 // the trace and the command's files follow
)

// An order is what a supervisor is sent first. The command's settings follow it, and then signal numbers.
type order struct {
	Numbers []int // of the command's files
	Traced  bool
}

// settings returns the fields of a command that are plain values, for both ends to send and fill.
func (c *Command) settings() []any {
	return []any{
		&c.Args, &c.Env, &c.Dir, &c.StartTime, c.Seed, &c.Quantum, &c.CPUs, &c.Chaos, &c.Timeout, &c.WallTimeout,
		&c.HostNetwork, &c.Root, &c.KeepCode, &c.Throwaway, &c.Native, &c.Clock, &c.CPUSpeed, &c.Counter, &c.TDF, &c.AdaptiveTDF, &c.Disk, &c.PrivateTmp,
	}
}

// A reply is a warning, or the last thing that a supervisor sends.
type reply struct {
	Warning, Error string
	Result         *Result
}

func init() {
	roles := map[string]func() error{supervisorArgument: serve, experimentArgument: serveExperiment, sessionArgument: serveSession}
	if len(os.Args) != 2 || roles[os.Args[1]] == nil {
		return
	}
	if err := roles[os.Args[1]](); err != nil {
		fmt.Fprintln(os.Stderr, "vtsandbox supervisor:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

// startSupervisor returns our end of its socket too. The files follow that among its descriptors.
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

func delegate(ctx context.Context, c Command, s *streams) (*Result, error) {
	o, files := order{Traced: s.trace != nil}, []*os.File{s.trace}
	for _, f := range s.files {
		o.Numbers, files = append(o.Numbers, f.Number), append(files, f.File)
	}
	supervisor, socket, err := startSupervisor("/proc/self/exe", supervisorArgument, files...)
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	sending, stop := context.WithCancel(ctx)
	var sender sync.WaitGroup
	sender.Go(func() { sendOrders(sending, socket, append([]any{o}, c.settings()...), c.Signals) })
	var r reply
	for decoder := gob.NewDecoder(socket); err == nil && r.Result == nil && r.Error == ""; {
		r = reply{}
		if err = decoder.Decode(&r); r.Warning != "" {
			c.Warn(r.Warning)
		}
	}
	stop()
	sender.Wait()
	switch ended := supervisor.Wait(); {
	case r.Result != nil:
		return r.Result, nil
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case r.Error != "":
		return nil, errors.New(r.Error)
	default:
		return nil, fmt.Errorf("the supervisor ended without a result: %w", errors.Join(ended, err))
	}
}

// sendOrders ends by closing its direction of the socket, which ends the run.
func sendOrders(ctx context.Context, socket *os.File, orders []any, signals <-chan os.Signal) {
	defer func() { _ = unix.Shutdown(int(socket.Fd()), unix.SHUT_WR) }()
	encoder := gob.NewEncoder(socket)
	var err error
	for _, value := range orders {
		err = cmp.Or(err, encoder.Encode(value))
	}
	for err == nil {
		select {
		case <-ctx.Done():
			return
		case received, open := <-signals:
			if sig, ok := received.(syscall.Signal); ok {
				err = encoder.Encode(sig)
			} else if !open {
				signals = nil
			}
		}
	}
}

// serve is the supervisor's side.
func serve() error {
	socket := os.NewFile(callerFD, "caller")
	decoder, encoder := gob.NewDecoder(socket), gob.NewEncoder(socket)
	var o order
	c := Command{Seed: new(uint64)}
	for _, value := range append([]any{&o}, c.settings()...) {
		if err := decoder.Decode(value); err != nil {
			return err
		}
	}
	s := &streams{}
	if o.Traced {
		s.trace = os.NewFile(callerFD+1, "trace")
	}
	for i, number := range o.Numbers {
		s.files = append(s.files, container.File{Number: number, File: os.NewFile(uintptr(callerFD+2+i), "stream")})
	}
	ctx, cancel := context.WithCancel(context.Background())
	signals := make(chan os.Signal, 64)
	go func() {
		defer cancel()
		for sig := syscall.Signal(0); decoder.Decode(&sig) == nil; {
			select {
			case signals <- sig:
			default: // a native run takes none
			}
		}
	}()
	c.Signals = signals
	c.Warn = func(message string) { _ = encoder.Encode(reply{Warning: message}) }
	result, err := runHere(ctx, c, s)
	r := reply{Result: result}
	if err != nil {
		r = reply{Error: err.Error()}
	}
	if err := encoder.Encode(r); ctx.Err() == nil {
		return err
	}
	return nil
}
