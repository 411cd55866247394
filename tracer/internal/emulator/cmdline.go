package emulator

import (
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// memoryMap is struct prctl_mm_map.
type memoryMap struct {
	Code, Data, Heap [2]uint64
	Stack            uint64
	Args, Env        [2]uint64
	Auxv             uint64
	AuxvSize, Exe    uint32
}

// HideOptions returns a call that makes /proc/PID/cmdline show the program's
// command line and not the emulator's, for ps and pkill. The thread must be
// stopped, and have yet to run the emulator that it has executed.
func HideOptions(t tracee.TID) (tracee.Call, bool) {
	regs, _ := t.Regs()
	argv, _ := t.Arguments(regs.SP())
	option := slices.IndexFunc(argv, func(arg tracee.Addr) bool {
		text, _ := t.ReadString(arg)
		return text == "-0"
	})
	stat := string(t.ReadFile("stat"))
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	if option < 0 || option+2 >= len(argv) || len(fields) < 49 {
		return tracee.Call{}, false
	}
	// The strings lie end to end. Swapping two puts the program's name just before its arguments.
	name, ok := t.ReadString(argv[option+1])
	path, _ := t.ReadString(argv[option+2])
	if !ok {
		return tracee.Call{}, false
	}
	pathAt := argv[option+1]
	nameAt := pathAt + tracee.Addr(len(path)+1)
	t.Write(pathAt, []byte(path+"\x00"+name+"\x00"))
	tracee.Store(t, regs.SP()+tracee.Addr(8*(option+2)), [2]tracee.Addr{nameAt, pathAt})

	field := func(number int) uint64 { // as in proc_pid_stat(5)
		value, _ := strconv.ParseUint(fields[number-3], 10, 64)
		return value
	}
	// Without privilege, the bounds of the arguments can be set only together with all the others.
	bounds := memoryMap{
		Code: [2]uint64{field(26), field(27)}, Data: [2]uint64{field(45), field(46)}, Heap: [2]uint64{field(47), field(47)}, Stack: field(28),
		Args: [2]uint64{uint64(nameAt), field(49)}, Env: [2]uint64{field(50), field(51)}, Exe: ^uint32(0),
	}
	at := regs.SP() - tracee.Addr(unsafe.Sizeof(bounds))
	call := tracee.Call{Nr: unix.SYS_PRCTL, Args: [6]uint64{unix.PR_SET_MM, unix.PR_SET_MM_MAP, uint64(at), uint64(unsafe.Sizeof(bounds))}}
	return call, t.PatchCode(at&^7, make([]byte, 8)) && tracee.Store(t, at, bounds) // the first grows the stack
}
