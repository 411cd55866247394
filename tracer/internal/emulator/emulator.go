// Package emulator counts instructions where the processor will not. Each
// program runs under QEMU's user-mode emulator, with a plugin that adds up the
// instructions of each block as it starts. QEMU passes the program's system
// calls on as its own, so they are trapped like any others.
package emulator

// #include "plugin.h"
import "C"

import (
	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

// An Emulator is a QEMU that can load our plugin.
type Emulator struct {
	// Path is where it is on the host.
	Path   string
	plugin plugin
}

// Open returns a new descriptor for QEMU's file.
func (e *Emulator) Open() (int, error) { return unix.Open(e.Path, unix.O_RDONLY|unix.O_CLOEXEC, 0) }

// OpenPlugin returns a new descriptor for the plugin's file.
func (e *Emulator) OpenPlugin() (int, error) { return e.plugin.open() }

// IsLimitCall reports whether a call is the plugin's, saying that the count has reached the limit.
func IsLimitCall(c *tracee.Call) bool {
	return c.Nr == unix.SYS_CLOSE && int64(c.Args[0]) == C.VTS_LIMIT_REACHED
}
