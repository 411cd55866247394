// Package emulator counts instructions where the processor will not. Each
// program runs under QEMU's user-mode emulator, with a plugin that adds up the
// instructions of each block as it starts. QEMU passes the program's system
// calls on as its own, so they are trapped like any others.
package emulator

/*
#include "plugin.h"
extern const char vts_plugin_start[], vts_plugin_install[], vts_plugin_end[];
*/
import "C"

import (
	"debug/elf"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/library"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// An Emulator is a QEMU that can load our plugin.
type Emulator struct {
	// Path is where it is, for us and for the guests.
	Path   string
	plugin []byte
}

// Find looks for the emulator in the PATH. If finely is set, a thread can be
// stopped at any instruction and not only between blocks, which is slower.
func Find(finely bool) (*Emulator, error) {
	const install = "install QEMU's user-mode emulator (on Debian and Ubuntu: sudo apt-get install qemu-user)"
	path, err := exec.LookPath(program)
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	if err != nil {
		return nil, errors.New(program + " is not in the PATH; " + install)
	}
	var symbols []elf.Symbol
	if file, err := elf.Open(path); err == nil {
		symbols, _ = file.DynamicSymbols()
		_ = file.Close()
	}
	has := func(name string) bool {
		return slices.ContainsFunc(symbols, func(s elf.Symbol) bool { return s.Name == name })
	}
	if !has(imports[0]) {
		return nil, fmt.Errorf("%s cannot load plugins, as static builds cannot; %s, from a build with --enable-plugins", path, install)
	}
	// QEMU 9.0 brought scoreboards and version 2, and stopped taking version 1. What we use did not change.
	version := byte(1)
	if has("qemu_plugin_scoreboard_new") {
		version = 2
	}
	return &Emulator{Path: path, plugin: plugin(version, finely)}, nil
}

var imports = []string{
	"qemu_plugin_register_vcpu_tb_trans_cb", "qemu_plugin_tb_n_insns", "qemu_plugin_register_vcpu_tb_exec_cb", "getauxval", "atoi",
	"qemu_plugin_tb_get_insn", "qemu_plugin_register_vcpu_insn_exec_cb",
}

func plugin(version byte, finely bool) []byte {
	start := unsafe.Pointer(&C.vts_plugin_start)
	code := slices.Clone(library.Between(start, unsafe.Pointer(&C.vts_plugin_end)))
	if code[0] = version; finely {
		code[4] = 1
	}
	return (&library.Library{Name: "vtsandbox-counter.so", Code: code, Imports: imports, Exports: []library.Symbol{
		{Name: "qemu_plugin_version", Type: elf.STT_OBJECT},
		{Name: "qemu_plugin_install", Type: elf.STT_FUNC, Offset: uint64(len(library.Between(start, unsafe.Pointer(&C.vts_plugin_install))))},
	}}).Bytes()
}

// OpenPlugin returns a new descriptor for the plugin's file.
func (e *Emulator) OpenPlugin() (int, error) {
	fd, err := unix.MemfdCreate("vtsandbox-counter", unix.MFD_CLOEXEC)
	if err == nil {
		if _, err = unix.Write(fd, e.plugin); err != nil {
			unix.Close(fd)
		}
	}
	return fd, err
}

// IsLimitCall reports whether a call is the plugin's, saying that the count has reached the limit.
func IsLimitCall(c *tracee.Call) bool {
	return c.Nr == unix.SYS_CLOSE && int64(c.Args[0]) == C.VTS_LIMIT_REACHED
}
