package trace

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Everything that a guest chose is quoted, so that it cannot pass for a line of ours or reach the terminal.

func seconds(d time.Duration) string { return fmt.Sprintf("%d.%09d", d/time.Second, d%time.Second) }

func (h *Header) callName(e *Event) string {
	if name := h.Calls[e.Code].Name; name != "" {
		return strings.Trim(strconv.Quote(name), `"`)
	}
	return fmt.Sprint("syscall_", e.Code)
}

// call prints a Call event as strace would.
func (h *Header) call(e *Event) string {
	kinds := h.Calls[e.Code].Arguments + strings.Repeat("x", len(e.Args))
	args := make([]string, len(e.Args))
	for i, arg := range e.Args {
		switch kind := kinds[i]; {
		case kind == 'd' && int32(arg) == unix.AT_FDCWD:
			args[i] = "AT_FDCWD"
		case kind == 'd':
			args[i] = strconv.Itoa(int(int32(arg)))
		case kind == 'o':
			args[i] = fmt.Sprintf("%#o", uint32(arg))
		case kind == 'u':
			args[i] = strconv.FormatUint(arg, 10)
		case arg == 0:
			args[i] = "NULL"
		case kind == 's':
			args[i] = strconv.Quote(string(e.Data))
		default:
			args[i] = fmt.Sprintf("%#x", arg)
		}
	}
	return h.callName(e) + "(" + strings.Join(args, ", ") + ")"
}

func result(e *Event) string {
	const firstRestart, lastRestart, lastErrno = 512, 516, 4095
	switch errno := -e.Value; {
	case errno >= firstRestart && errno <= lastRestart:
		return "? (interrupted by a signal)"
	case errno > 0 && errno <= lastErrno:
		return fmt.Sprintf("-1 %s (%s)", unix.ErrnoName(unix.Errno(errno)), unix.Errno(errno))
	case e.Value >= 1<<40:
		return fmt.Sprintf("%#x", e.Value)
	case int64(len(e.Data)) < e.Value && len(e.Data) > 0:
		return fmt.Sprintf("%d %q... (checksum %08x)", e.Value, e.Data, uint32(e.Code))
	case len(e.Data) > 0:
		return fmt.Sprintf("%d %q", e.Value, e.Data)
	}
	return strconv.FormatInt(e.Value, 10)
}

func signalName(sig unix.Signal) string {
	if name := unix.SignalName(sig); name != "" {
		return name
	}
	return fmt.Sprint("signal ", int(sig))
}

// Describe says in a few words what happened.
func (h *Header) Describe(e *Event) string {
	switch e.Kind {
	case Switch:
		return "runs"
	case Call:
		return h.call(e)
	case Return, Result:
		return "= " + result(e)
	case Pass:
		return "is let into its call"
	case Park:
		return "waits"
	case Signal:
		return "receives " + signalName(unix.Signal(e.Code))
	case Spawn:
		if int64(e.Code) == e.Value {
			return fmt.Sprint("creates process ", e.Value)
		}
		return fmt.Sprint("creates thread ", e.Value)
	case Exec:
		return fmt.Sprintf("executes %q", e.Data)
	case Exit:
		if status := unix.WaitStatus(e.Value); status.Signaled() {
			return "is killed by " + signalName(status.Signal())
		}
		return fmt.Sprint("exits with status ", unix.WaitStatus(e.Value).ExitStatus())
	case Output:
		return fmt.Sprintf("outputs on %d: %q", e.Code, e.Data)
	case Emulated:
		return fmt.Sprintf("gets %#x from %q", uint64(e.Value), e.Data)
	case Wrote:
		return fmt.Sprintf("writes to %d (checksum %08x)", e.Code, e.Value)
	case Input:
		return fmt.Sprintf("reads %s (checksum %08x)", inputName(e), e.Value)
	case Note:
		return fmt.Sprintf("may not repeat from here: %q", e.Data)
	case Story:
		return fmt.Sprintf("explanation: %q", markOf(e).Text)
	case End:
		var s Summary
		_ = json.Unmarshal(e.Data, &s) // a damaged one shows as empty
		return fmt.Sprintf("the run ends: %q, status %d, digest %q", s.Ending, s.Status, s.Digest)
	}
	return fmt.Sprintf("event of kind %d, from a newer vtsandbox", e.Kind)
}

func inputName(e *Event) string {
	if len(e.Data) == 0 {
		return fmt.Sprint("the input on descriptor ", e.Code)
	}
	return fmt.Sprintf("the file %q", e.Data)
}

func prefix(e *Event) string {
	if e.Thread == 0 {
		return fmt.Sprintf("%14s %5s  ", seconds(e.Time), "-")
	}
	return fmt.Sprintf("%14s %5d  ", seconds(e.Time), e.Thread)
}

// Line is Describe, after the event's time and thread.
func (h *Header) Line(e *Event) string { return prefix(e) + h.Describe(e) }
