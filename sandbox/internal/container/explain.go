package container

import (
	"fmt"
	"os"
	"strings"
)

// An Obstacle is a setting of the host that keeps containers from starting.
type Obstacle struct{ Cause, Remedy string }

const dockerRemedy = "start the outer container with --security-opt seccomp=unconfined " +
	"--security-opt apparmor=unconfined --security-opt systempaths=unconfined"

// Obstacles returns what may be in the way, given a function that reads the host's files.
func Obstacles(read func(name string) string, root bool) []Obstacle {
	var found []Obstacle
	add := func(present bool, cause, remedy string) {
		if present {
			found = append(found, Obstacle{cause, remedy})
		}
	}
	setting := func(name string) string { return strings.TrimSpace(read("/proc/sys/" + name)) }
	add(read("/proc/self/uid_map") == "",
		"this kernel has no user namespaces", "use one built with CONFIG_USER_NS")
	add(setting("user/max_user_namespaces") == "0",
		"user namespaces are turned off", "run: sudo sysctl -w user.max_user_namespaces=16384")
	add(!root && setting("kernel/unprivileged_userns_clone") == "0",
		"user namespaces are closed to plain users", "run: sudo sysctl -w kernel.unprivileged_userns_clone=1")
	add(!root && setting("kernel/apparmor_restrict_unprivileged_userns") == "1",
		"AppArmor restricts user namespaces, as Ubuntu does since 23.10",
		"run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0, or give vtsandbox an AppArmor profile with the userns rule")
	add(setting("kernel/yama/ptrace_scope") == "3",
		"Yama forbids ptrace", "set kernel.yama.ptrace_scope to 2 or less, which takes a reboot")
	add(strings.Contains(read("/proc/self/status"), "\nSeccomp:\t2"),
		"vtsandbox itself runs under a seccomp filter, such as Docker's default profile or another vtsandbox", dockerRemedy)
	add(strings.Contains(read("/proc/self/mountinfo"), " /proc/kcore ") || strings.Contains(read("/proc/self/mountinfo"), " /proc/sys ro"),
		"parts of /proc are covered, as in a Docker container, so Linux will not mount another", dockerRemedy)
	var major, minor int
	_, err := fmt.Sscanf(setting("kernel/osrelease"), "%d.%d", &major, &minor)
	add(err == nil && (major < 5 || major == 5 && minor < 19),
		fmt.Sprintf("Linux %d.%d lacks SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV", major, minor), "use Linux 5.19 or later")
	return found
}

// HostObstacles returns the obstacles on this host.
func HostObstacles() []Obstacle {
	return Obstacles(func(name string) string {
		content, _ := os.ReadFile(name)
		return string(content)
	}, os.Geteuid() == 0)
}

// Explain adds the likely causes and their remedies to a failure to start.
func Explain(err error) error {
	var advice strings.Builder
	for _, o := range HostObstacles() {
		fmt.Fprintf(&advice, "\n  likely cause: %s\n  remedy: %s", o.Cause, o.Remedy)
	}
	if advice.Len() == 0 && strings.Contains(strings.ToLower(err.Error()), "no space left on device") {
		advice.WriteString("\n  likely cause: a limit on namespaces is reached\n  remedy: raise the sysctls user.max_*_namespaces")
	}
	return fmt.Errorf("cannot start the container: %w%s", err, advice.String())
}
