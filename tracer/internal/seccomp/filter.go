// Package seccomp builds the filter that traps a guest's calls, and receives
// and answers the notifications that result.
package seccomp

import (
	"encoding/binary"
	"fmt"
	"os"

	libseccomp "github.com/seccomp/libseccomp-golang"
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// A Match holds for calls whose argument Arg, masked with Mask, equals Value.
// Without a Mask, it holds for those whose argument is not Value.
type Match struct {
	Arg         uint
	Mask, Value uint64
}

// A Rule traps one system call.
type Rule struct {
	Nr int32
	// When lists the cases that are trapped; if it is empty, all are.
	When []Match
	// Refuse, if set, fails the call with this error instead of notifying.
	Refuse unix.Errno
}

// Compile returns a BPF program that applies the rules and allows all else.
// Calls through the 32-bit interfaces all notify, so that they can be refused by name.
// No call notifies whose syscall instruction ends at gate.
func Compile(rules []Rule, gate tracee.Addr) ([]byte, error) {
	filter, err := libseccomp.NewFilter(libseccomp.ActAllow)
	if err != nil {
		return nil, fmt.Errorf("create the seccomp filter: %w", err)
	}
	defer filter.Release()
	if err := filter.SetBadArchAction(libseccomp.ActNotify); err != nil {
		return nil, fmt.Errorf("libseccomp or this kernel lacks user notification: %w", err)
	}
	const binaryTree = 2
	if err := filter.SetOptimize(binaryTree); err != nil {
		return nil, fmt.Errorf("optimise the seccomp filter: %w", err)
	}
	for _, rule := range rules {
		if err := add(filter, rule); err != nil {
			return nil, fmt.Errorf("add system call %d to the seccomp filter: %w", rule.Nr, err)
		}
	}
	program, err := export(filter)
	if err != nil {
		return nil, err
	}
	return withGate(program, gate)
}

// withGate has each way to a notification look at the address first. The other ways do not, so that
// the kernel can still tell by number alone which calls need no filter.
func withGate(program []byte, gate tracee.Addr) ([]byte, error) {
	const addressOffset = 8 // in struct seccomp_data
	code := make([]unix.SockFilter, len(program)/unix.SizeofSockFilter)
	if _, err := binary.Decode(program, binary.NativeEndian, code); err != nil {
		return nil, fmt.Errorf("read the seccomp filter back: %w", err)
	}
	notify := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_USER_NOTIF}
	for i := range code {
		if code[i] == notify {
			code[i] = unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JA, K: uint32(len(code) - i - 1)}
		}
	}
	return binary.Append(nil, binary.NativeEndian, append(code,
		unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: addressOffset},
		unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(gate), Jf: 3},
		unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: addressOffset + 4},
		unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(gate >> 32), Jf: 1},
		unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
		notify,
	))
}

func add(filter *libseccomp.ScmpFilter, rule Rule) error {
	call, action := libseccomp.ScmpSyscall(rule.Nr), libseccomp.ActNotify
	if rule.Refuse != 0 {
		action = libseccomp.ActErrno.SetReturnCode(int16(rule.Refuse))
	}
	if len(rule.When) == 0 {
		return filter.AddRule(call, action)
	}
	for _, m := range rule.When {
		condition, err := libseccomp.MakeCondition(m.Arg, libseccomp.CompareMaskedEqual, m.Mask, m.Value)
		if m.Mask == 0 {
			condition, err = libseccomp.MakeCondition(m.Arg, libseccomp.CompareNotEqual, m.Value)
		}
		if err != nil {
			return err
		}
		if err := filter.AddRuleConditional(call, action, []libseccomp.ScmpCondition{condition}); err != nil {
			return err
		}
	}
	return nil
}

// export goes through a file because libseccomp before 2.6 cannot export to memory.
func export(filter *libseccomp.ScmpFilter) ([]byte, error) {
	fd, err := unix.MemfdCreate("filter", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("export the seccomp filter: %w", err)
	}
	file := os.NewFile(uintptr(fd), "filter")
	defer file.Close()
	if err := filter.ExportBPF(file); err != nil {
		return nil, fmt.Errorf("export the seccomp filter: %w", err)
	}
	return tracee.ReadAll(fd), nil
}

// newer names the calls that not every libseccomp knows.
var newer = map[int32]string{
	unix.SYS_MEMFD_SECRET: "memfd_secret", unix.SYS_FUTEX_WAITV: "futex_waitv", unix.SYS_CACHESTAT: "cachestat", unix.SYS_FCHMODAT2: "fchmodat2",
	unix.SYS_FUTEX_WAKE: "futex_wake", unix.SYS_FUTEX_WAIT: "futex_wait", unix.SYS_FUTEX_REQUEUE: "futex_requeue", unix.SYS_STATMOUNT: "statmount",
	unix.SYS_LISTMOUNT: "listmount", unix.SYS_SETXATTRAT: "setxattrat", unix.SYS_REMOVEXATTRAT: "removexattrat",
	unix.SYS_OPEN_TREE_ATTR: "open_tree_attr", unix.SYS_FILE_SETATTR: "file_setattr", unix.SYS_LISTNS: "listns",
}

// Name returns a system call's name, or its number if libseccomp does not know it.
func Name(nr int32) string {
	if name, known := newer[nr]; known {
		return name
	}
	if name, err := libseccomp.ScmpSyscall(nr).GetName(); err == nil {
		return name
	}
	return fmt.Sprintf("system call %d", nr)
}
