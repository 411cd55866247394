// Package seccomp builds the filter that traps a guest's calls, and receives
// and answers the notifications that result.
package seccomp

import (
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
func Compile(rules []Rule) ([]byte, error) {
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
	return export(filter)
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
