// Package terminal joins the user's terminal to the container's.
//
// A container is a session of its own, so it cannot have the user's terminal as
// its controlling one, which job control needs. It gets a pseudo-terminal with
// the same modes and size; the user's is put in raw mode, and bytes are copied.
package terminal

import (
	"fmt"
	"os"
	"os/signal"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// Same reports whether f is the terminal that other is.
func Same(f, other *os.File) bool {
	device, err := unix.IoctlGetUint32(int(f.Fd()), unix.TIOCGDEV)
	otherDevice, otherErr := unix.IoctlGetUint32(int(other.Fd()), unix.TIOCGDEV)
	return err == nil && otherErr == nil && device == otherDevice
}

// Ours reports whether in and out are one terminal that we may take over: we
// are not in its background, nor sharing it with the rest of a pipeline.
func Ours(in, out *os.File) bool {
	foreground, err := unix.IoctlGetInt(int(in.Fd()), unix.TIOCGPGRP)
	return Same(in, out) && (err != nil || foreground == unix.Getpgrp())
}

// A Relay copies between the two terminals.
type Relay struct {
	in, out         *os.File
	master, console int
	// signalled is called when the container's terminal may have sent a signal.
	signalled func()

	modes   sync.Mutex
	cooked  *term.State // nil while the user's terminal is as we found it
	resized chan os.Signal
	quit    int // an eventfd
	copying sync.WaitGroup
}

// Prepare gives the container's terminal the user's modes and size.
func Prepare(in, out, master, console *os.File) (*Relay, error) {
	r := &Relay{in: in, out: out, master: int(master.Fd()), console: int(console.Fd()), resized: make(chan os.Signal, 1)}
	modes, err := unix.IoctlGetTermios(int(in.Fd()), unix.TCGETS)
	if err == nil {
		err = unix.IoctlSetTermios(r.console, unix.TCSETS, modes)
	}
	if err == nil {
		err = unix.SetNonblock(r.master, true)
	}
	if err != nil {
		return nil, fmt.Errorf("set up the terminal: %w", err)
	}
	r.resize()
	return r, nil
}

// Start begins copying.
func (r *Relay) Start(signalled func()) (err error) {
	if r.quit, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		return fmt.Errorf("set up the terminal: %w", err)
	}
	r.signalled = signalled
	r.setRaw(true)
	signal.Notify(r.resized, unix.SIGWINCH)
	r.copying.Go(r.copyOutput)
	r.copying.Go(r.copyInput)
	r.copying.Go(func() {
		for range r.resized {
			r.resize()
			signalled()
		}
	})
	return nil
}

// Stop shows the last of the output, and gives the user's terminal back.
func (r *Relay) Stop() {
	signal.Stop(r.resized)
	close(r.resized)
	_, _ = unix.Write(r.quit, []byte{1, 0, 0, 0, 0, 0, 0, 0})
	r.copying.Wait()
	unix.Close(r.quit)
	r.setRaw(false)
}

// Suspend stops vtsandbox, as Ctrl-Z has stopped its command, and returns when it is continued.
func (r *Relay) Suspend() {
	time.Sleep(10 * time.Millisecond) // for the echo of the key
	r.setRaw(false)
	_ = unix.Tgkill(unix.Getpid(), unix.Gettid(), unix.SIGTSTP)
	r.setRaw(true) // in the background, this stops us again until we are in the foreground
	r.resize()
}

// Print writes a message of ours on a terminal that may be in raw mode.
func (r *Relay) Print(print func()) {
	r.setRaw(false)
	print()
	r.setRaw(true)
}

// RunsJob reports whether a process group other than the given one is in the container's foreground.
func (r *Relay) RunsJob(group int) bool {
	foreground, err := unix.IoctlGetInt(r.master, unix.TIOCGPGRP)
	return err == nil && foreground != group
}

func (r *Relay) setRaw(raw bool) {
	r.modes.Lock()
	defer r.modes.Unlock()
	if raw && r.cooked == nil {
		r.cooked, _ = term.MakeRaw(int(r.in.Fd()))
	} else if !raw && r.cooked != nil {
		_ = term.Restore(int(r.in.Fd()), r.cooked)
		r.cooked = nil
	}
}

func (r *Relay) resize() {
	if size, err := unix.IoctlGetWinsize(int(r.in.Fd()), unix.TIOCGWINSZ); err == nil {
		_ = unix.IoctlSetWinsize(r.master, unix.TIOCSWINSZ, size)
	}
}

// await reports whether fd has the event. Once the relay is stopped it does not wait.
func (r *Relay) await(fd int, event int16) (ready, stopped bool) {
	fds := []unix.PollFd{{Fd: int32(fd), Events: event}, {Fd: int32(r.quit), Events: unix.POLLIN}}
	for {
		if _, err := unix.Poll(fds, -1); err != unix.EINTR {
			return fds[0].Revents != 0, fds[1].Revents != 0
		}
	}
}

func (r *Relay) copyOutput() {
	buffer := make([]byte, 4096)
	for {
		if ready, _ := r.await(r.master, unix.POLLIN); !ready {
			return
		}
		n, err := unix.Read(r.master, buffer)
		if n > 0 {
			_, _ = r.out.Write(buffer[:n]) // if the user has gone, the output is dropped so that the guest is not held up
		} else if err != unix.EAGAIN && err != unix.EINTR {
			return
		}
	}
}

func (r *Relay) copyInput() {
	buffer, in := make([]byte, 4096), int(r.in.Fd())
	for {
		if _, stopped := r.await(in, unix.POLLIN); stopped {
			return
		}
		n, err := unix.Read(in, buffer)
		if err == unix.EAGAIN || err == unix.EINTR {
			continue
		} else if n <= 0 {
			return
		}
		for rest := buffer[:n]; len(rest) > 0; {
			if _, stopped := r.await(r.master, unix.POLLOUT); stopped {
				return
			}
			written, _ := unix.Write(r.master, rest)
			rest = rest[max(written, 0):]
		}
		r.noticeSignals(buffer[:n])
	}
}

// noticeSignals tells of a key that sends a signal, once the kernel has acted on it.
func (r *Relay) noticeSignals(typed []byte) {
	modes, err := unix.IoctlGetTermios(r.console, unix.TCGETS)
	if err != nil || modes.Lflag&unix.ISIG == 0 {
		return
	}
	keys := []byte{modes.Cc[unix.VINTR], modes.Cc[unix.VQUIT], modes.Cc[unix.VSUSP]}
	if slices.ContainsFunc(typed, func(b byte) bool { return slices.Contains(keys, b) }) {
		// The poll waits for the kernel's worker, unless earlier input is still unread.
		if ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(r.console), Events: unix.POLLIN}}, 0); ready != 0 {
			time.Sleep(20 * time.Millisecond)
		}
		r.signalled()
	}
}
