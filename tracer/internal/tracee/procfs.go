package tracee

import (
	"bytes"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// ReadFile returns one of the thread's files in /proc, or nil if the thread is gone.
func (t TID) ReadFile(name string) []byte {
	fd, err := unix.Open(t.Path(name), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer unix.Close(fd)
	return ReadAll(fd)
}

// ReadAll returns a file's content without moving its offset.
func ReadAll(fd int) []byte {
	content := make([]byte, 0, 2048)
	for {
		n, err := unix.Pread(fd, content[len(content):cap(content)], int64(len(content)))
		if err != nil || n == 0 {
			return content
		}
		if content = content[:len(content)+n]; len(content) == cap(content) {
			content = append(content, 0)[:len(content)]
		}
	}
}

// Field returns the value on the line "name:" of a file such as status or fdinfo.
func Field(content []byte, name string) string {
	_, rest, _ := bytes.Cut(content, []byte("\n"+name+":"))
	value, _, _ := bytes.Cut(rest, []byte("\n"))
	return string(bytes.TrimSpace(value))
}

// ParseSigset reads a signal set as /proc prints it.
func ParseSigset(text string) Sigset {
	bits, _ := strconv.ParseUint(text, 16, 64)
	return Sigset(bits)
}

// FileLimit returns the thread's RLIMIT_NOFILE.
func (t TID) FileLimit() uint64 {
	_, rest, _ := strings.Cut(string(t.ReadFile("limits")), "Max open files")
	soft, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
	limit, _ := strconv.ParseUint(soft, 10, 64)
	return limit
}

// Signals is a thread's signal state.
type Signals struct {
	Dying                    bool
	Own, Shared              Sigset // pending for the thread; for its process
	Blocked, Ignored, Caught Sigset
}

// Signals reads the thread's signal state.
func (t TID) Signals() Signals {
	status := t.ReadFile("status")
	set := func(name string) Sigset { return ParseSigset(Field(status, name)) }
	s := Signals{Own: set("SigPnd"), Shared: set("ShdPnd"), Blocked: set("SigBlk"), Ignored: set("SigIgn"), Caught: set("SigCgt")}
	state := Field(status, "State")
	s.Dying = state == "" || state[0] == 'Z' || state[0] == 'X' || s.Pending().Has(unix.SIGKILL)
	return s
}

// Pending returns the signals that wait for the thread or its process.
func (s Signals) Pending() Sigset { return s.Own | s.Shared }

// Effective returns the signals that do something on delivery. The kernel
// queues the others for a traced process too, but they must interrupt nothing.
func (s Signals) Effective() Sigset {
	harmless := SetOf(unix.SIGCHLD, unix.SIGCONT, unix.SIGURG, unix.SIGWINCH)
	return ^(s.Ignored | harmless&^s.Caught)
}

// IDs returns the thread's id in each pid namespace that it is in, ours first.
func (t TID) IDs() []int {
	var ids []int
	for field := range strings.FieldsSeq(Field(t.ReadFile("status"), "NSpid")) {
		id, _ := strconv.Atoi(field)
		ids = append(ids, id)
	}
	return ids
}

// IDIn returns the thread's id in the pid namespace that we have open. That is far cheaper than IDs, but needs Linux 6.11.
func (t TID) IDIn(namespace int) (id int, known bool) {
	result, _, errno := unix.RawSyscall(unix.SYS_IOCTL, uintptr(namespace), unix.NS_GET_PID_IN_PIDNS, uintptr(t))
	return int(result), errno == 0
}

// Stat is the part of /proc/TID/stat that scheduling needs.
type Stat struct {
	Name              string
	State             byte // 0 if the thread is gone
	Parent            TID
	Group, Foreground TID    // its process group; that of its terminal
	Terminal          uint64 // device number of its controlling terminal
	UserCPU, CPU      time.Duration
}

// Tick is the unit of times in /proc and of times(2).
const Tick = 10 * time.Millisecond

// Stat reads the thread's state.
func (t TID) Stat() Stat {
	content := string(t.ReadFile("task/" + strconv.Itoa(int(t)) + "/stat"))
	open, end := strings.IndexByte(content, '('), strings.LastIndexByte(content, ')')
	if open < 0 || end < open {
		return Stat{}
	}
	fields := strings.Fields(content[end+1:])
	number := func(field int) int64 { // counted as in proc_pid_stat(5)
		n, _ := strconv.ParseInt(fields[field-3], 10, 64)
		return n
	}
	user := time.Duration(number(14)) * Tick
	return Stat{
		Name: content[open+1 : end], State: fields[0][0], Parent: TID(number(4)), Group: TID(number(5)),
		Terminal: uint64(number(7)), Foreground: TID(number(8)), UserCPU: user, CPU: user + time.Duration(number(15))*Tick,
	}
}

// ProcessCPU returns the CPU time of all the threads that process t has had, or false if it is gone.
func (t TID) ProcessCPU() (time.Duration, bool) {
	const exactClock = 2 // see clock_getcpuclockid(3)
	var ts unix.Timespec
	err := unix.ClockGettime(int32(^t<<3|exactClock), &ts)
	return time.Duration(ts.Nano()), err == nil
}

// StackPointer returns that of a thread which is stopped or asleep.
func (t TID) StackPointer() Addr {
	fields := strings.Fields(string(t.ReadFile("syscall")))
	if len(fields) < 3 {
		return 0
	}
	pointer, _ := strconv.ParseUint(fields[len(fields)-2], 0, 64)
	return Addr(pointer)
}

// SleepingIn returns the call in which the thread is asleep, if it is.
func (t TID) SleepingIn() (Call, bool) {
	var c Call
	fields := strings.Fields(string(t.ReadFile("syscall")))
	if len(fields) <= len(c.Args) {
		return c, false
	}
	nr, _ := strconv.Atoi(fields[0])
	c.Nr = int32(nr)
	for i := range c.Args {
		c.Args[i], _ = strconv.ParseUint(fields[i+1], 0, 64)
	}
	return c, true
}
