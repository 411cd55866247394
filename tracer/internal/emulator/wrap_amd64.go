package emulator

// extern const char vts_wrapper_start[], vts_wrapper_end[];
import "C"

import (
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/library"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

const (
	program = "qemu-x86_64"
	machine = elf.EM_X86_64
	// A fixed model makes libraries pick the same code, and so the same counts, on
	// every machine. Without ERMS they copy with vectors, and not a byte at a time.
	model = "Haswell-noTSX,check=off,-erms,-rdrand"
)

// A Wrapping is an exec of the emulator that is waiting for its descriptors.
type Wrapping struct {
	thread tracee.TID
	option tracee.Addr
	name   string
}

func pluginOption(fd int64, name string) []byte {
	return fmt.Appendf(nil, "/proc/self/fd/%d,f=%[1]d,n=%s\x00", fd, strings.ReplaceAll(name, ",", ",,"))
}

// Finish must be called at the thread's next trapped call, once it has been given the plugin as fd.
// That call must return a close-on-exec descriptor from [Emulator.Open].
func (w *Wrapping) Finish(fd int64) { w.thread.Write(w.option, pluginOption(fd, w.name)) }

// ExecError explains the status with which a thread exits if it cannot execute the emulator.
func ExecError(status unix.Errno) error {
	if status == unix.ENOENT {
		return fmt.Errorf("the root file system of that process lacks QEMU's dynamic loader; name the static %s in %s", bundled, pathVariable)
	}
	return status
}

// Wrap makes a thread that is stopped at an exec run the emulator on its new program.
//
// Letting the first exec happen leaves errors, scripts and their arguments to Linux. The second
// is by descriptor, so the emulator need not be in the guest's root, nor in a folder that it may enter.
func (e *Emulator) Wrap(t tracee.TID, regs tracee.Regs, path, name string) (*Wrapping, error) {
	argv, envp := t.Arguments(regs.SP())
	if len(argv) == 0 {
		return nil, errors.New("it has no arguments")
	}
	// The path is as we see it, and QEMU will open it from inside any chroot.
	if root, _ := os.Readlink(t.Path("root")); strings.HasPrefix(path, root+"/") {
		path = path[len(root):]
	}
	// The lists of arguments and variables stay where they are, and what is new goes
	// below them. A write through ptrace makes the stack grow that far.
	const mostOptions, room = 512, 32 << 10
	next, ok := regs.SP()-8*mostOptions, t.PatchCode(regs.SP()-room, make([]byte, 8))
	store := func(text string) tracee.Addr {
		next -= tracee.Addr(len(text) + 1)
		ok = ok && t.Write(next, append([]byte(text), 0)) == len(text)+1
		return next
	}
	w := &Wrapping{thread: t, name: name, option: store(string(pluginOption(1<<31, name)))}
	args := []tracee.Addr{store(program), store("-cpu"), store(model), store("-plugin"), w.option}
	// What is meant for the program's loader must not reach the emulator's. QEMU splits -E at commas.
	envp = slices.DeleteFunc(envp, func(variable tracee.Addr) bool {
		text, _ := t.ReadString(variable)
		hidden := (strings.HasPrefix(text, "LD_") || strings.HasPrefix(text, "QEMU_")) && strings.Contains(text, "=") &&
			!strings.Contains(text, ",") && len(args) < mostOptions-8
		if hidden {
			args = append(args, store("-E"), variable)
		}
		return hidden
	})
	slices.Reverse(envp) // as QEMU will again
	args = append(args, store("-0"), argv[0], store(path))

	// The new arguments end in the place of the old argv[0], which follows the count.
	argsAt, envpAt := regs.SP()+16-tracee.Addr(8*len(args)), regs.SP()+tracee.Addr(8*(len(argv)+2))
	ok = ok && tracee.StoreAll(t, argsAt, args) && tracee.StoreAll(t, envpAt, append(envp, 0))
	regs.Rsi, regs.Rdx, regs.R10, regs.R8 = uint64(store("")), uint64(argsAt), uint64(envpAt), unix.AT_EMPTY_PATH
	wrapper := library.Between(unsafe.Pointer(&C.vts_wrapper_start), unsafe.Pointer(&C.vts_wrapper_end))
	if !ok || !t.PatchCode(regs.IP(), wrapper) {
		return nil, errors.New("its memory cannot be written")
	}
	t.SetRegs(&regs)
	return w, nil
}
