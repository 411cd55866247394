package emulator

/*
#include "plugin.h"
extern const char vts_plugin_start[], vts_plugin_install[], vts_plugin_trial[], vts_plugin_end[];
*/
import "C"

import (
	"debug/elf"
	"encoding/binary"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/library"
)

const trialLength = C.VTS_TRIAL_LENGTH

// apiVersions has each version of QEMU's plugin API that stopped taking plugins of
// earlier ones, with the release that brought it. One of these loads in any QEMU up to 11.1.
var apiVersions = []struct {
	version uint32
	since   release
}{{1, release{6, 0}}, {2, release{9, 0}}, {C.VTS_BLOCK_FIRST_VERSION, release{11, 1}}}

// A release is a major and a minor version of QEMU.
type release [2]int

// imports must all be in scripts/qemu/static-loader.c too.
var imports = []string{
	"qemu_plugin_register_vcpu_tb_trans_cb", "qemu_plugin_tb_n_insns", "qemu_plugin_register_vcpu_tb_exec_cb", "getauxval", "atoi",
	"qemu_plugin_tb_get_insn", "qemu_plugin_register_vcpu_insn_exec_cb",
}

// A plugin is the settings that are filled in at the start of the plugin's code.
type plugin struct {
	apiVersion uint32
	finely     bool // count each instruction by itself
	trial      bool // run without a supervisor, and exit with the count when it reaches trialLength
}

func (p plugin) bytes() []byte {
	upTo := func(label unsafe.Pointer) []byte { return library.Between(unsafe.Pointer(&C.vts_plugin_start), label) }
	code := slices.Clone(upTo(unsafe.Pointer(&C.vts_plugin_end)))
	binary.LittleEndian.PutUint32(code, p.apiVersion)
	if p.finely {
		code[4] = 1
	}
	if p.trial {
		code[8] = 1
	}
	return (&library.Library{
		Name: "vtsandbox-counter.so", Code: code, Imports: imports, Entry: uint64(len(upTo(unsafe.Pointer(&C.vts_plugin_trial)))),
		Exports: []library.Symbol{
			{Name: "qemu_plugin_version", Type: elf.STT_OBJECT},
			{Name: "qemu_plugin_install", Type: elf.STT_FUNC, Offset: uint64(len(upTo(unsafe.Pointer(&C.vts_plugin_install))))},
		},
	}).Bytes()
}

func (p plugin) open() (int, error) {
	fd, err := unix.MemfdCreate("vtsandbox-counter", unix.MFD_CLOEXEC)
	if err == nil {
		if _, err = unix.Write(fd, p.bytes()); err != nil {
			unix.Close(fd)
		}
	}
	return fd, err
}
