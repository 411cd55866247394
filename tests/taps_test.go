package tests

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// tunDevice makes the TAP interfaces of `stack: kernel` nodes. Its mode is 0666 under udev, and 0600 without.
const tunDevice = "/dev/net/tun"

// needTaps skips the test unless its own user can make TAP interfaces.
func needTaps(t testing.TB) {
	t.Helper()
	tun, err := os.OpenFile(tunDevice, os.O_RDWR, 0)
	if err != nil {
		t.Skip("this user cannot make TAP interfaces:", err)
	}
	tun.Close()
}

// withTaps is needTaps for a command that may be run as nobody. Where only root can open the host's
// device node, the command then gets a node of its own in a private mount namespace.
func withTaps(t testing.TB, c command) command {
	t.Helper()
	needTaps(t)
	var tun unix.Stat_t
	if err := unix.Stat(tunDevice, &tun); err != nil {
		t.Fatal(err)
	}
	c.privateTun = tun.Mode&0o006 != 0o006
	return c
}

// asNobodyWithPrivateTun returns a command line, for root to run, that becomes args in the same process.
func asNobodyWithPrivateTun(args []string) []string {
	script := fmt.Sprintf(`mount -t tmpfs -o mode=755 tun /dev/net
mknod -m 666 %[1]s c 10 200
exec setpriv --reuid %[2]d --regid %[2]d --clear-groups "$@"`, tunDevice, nobodyID)
	return append([]string{"unshare", "--mount", "--propagation", "private", "sh", "-ec", script, "sh"}, args...)
}
