package seccomp

import "golang.org/x/sys/unix"

// Native reports whether the call came through the 64-bit interface, and not i386's or x32's.
func (n *Notification) Native() bool {
	const x32Bit = 0x40000000
	return n.Arch == unix.AUDIT_ARCH_X86_64 && (n.Nr < 0 || n.Nr&x32Bit == 0)
}
