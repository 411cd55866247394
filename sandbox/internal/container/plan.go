package container

// #include "stage2.h"
import "C"

import (
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

func flag(set bool) C.uint32_t {
	if set {
		return 1
	}
	return 0
}

// encodePlan tells the second stage what to run. The command line does not go
// through libcontainer, which would mend its encoding and add to its environment.
func encodePlan(spec Spec, covered string) ([]byte, error) {
	header := C.struct_vts_plan{
		uid: C.uint32_t(os.Geteuid()), gid: C.uint32_t(os.Getegid()),
		console:     flag(slices.ContainsFunc(spec.Files, func(f File) bool { return f.OnConsole })),
		own_network: flag(!spec.HostNetwork), trap_counter: flag(spec.TrapCounter), overlay: flag(spec.Overlay),
		private_tmp: flag(spec.PrivateTmp), zygote: flag(spec.zygote),
		filter_size: C.uint32_t(len(spec.Filter)), files: C.uint32_t(len(spec.Files)),
		arguments: C.uint32_t(len(spec.Args)), variables: C.uint32_t(len(spec.Env)),
		ignored_signals: C.vts_ignored_signals, blocked_signals: C.vts_blocked_signals, gate: C.uint64_t(spec.Gate),
	}
	var node Node
	if spec.Node != nil {
		node, header.node, header.durable, header._interface = *spec.Node, 1, flag(spec.Node.Durable), spec.Node.describeInterface()
	}
	if spec.AsRoot {
		header.uid = 0
	}
	if spec.PlainSignals {
		header.ignored_signals, header.blocked_signals = 0, 0
	}
	plan := slices.Concat(unsafe.Slice((*byte)(unsafe.Pointer(&header)), unsafe.Sizeof(header)), spec.Filter)
	for _, f := range spec.Files {
		plan = binary.NativeEndian.AppendUint32(plan, uint32(f.Number)|uint32(flag(f.OnConsole))*C.VTS_ON_CONSOLE)
	}
	for _, text := range slices.Concat([]string{spec.Root, spec.Dir, covered, strings.Join(node.Hidden, "//"), node.Hosts, node.IPv6Hosts}, spec.Args, spec.Env) {
		if strings.ContainsRune(text, 0) {
			return nil, fmt.Errorf("%q holds a NUL byte", text)
		}
		plan = append(append(plan, text...), 0)
	}
	return plan, nil
}

// writePlan is encodePlan into a file.
func writePlan(spec Spec, covered string) (*os.File, error) {
	plan, err := encodePlan(spec, covered)
	if err != nil {
		return nil, err
	}
	return storePlan(plan)
}

func storePlan(plan []byte) (*os.File, error) {
	fd, err := unix.MemfdCreate("plan", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, fmt.Errorf("write the container's plan: %w", err)
	}
	file := os.NewFile(uintptr(fd), "plan")
	if _, err = file.Write(plan); err == nil { // many containers may map it
		_, err = unix.FcntlInt(file.Fd(), unix.F_ADD_SEALS, unix.F_SEAL_WRITE|unix.F_SEAL_SHRINK|unix.F_SEAL_GROW)
	}
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("write the container's plan: %w", err)
	}
	return file, nil
}
