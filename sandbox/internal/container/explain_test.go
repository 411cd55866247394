package container

import (
	"maps"
	"strings"
	"testing"
)

func TestObstaclesNameTheirRemedies(t *testing.T) {
	healthy := map[string]string{
		"/proc/self/uid_map":                 "0 0 4294967295\n",
		"/proc/self/status":                  "Name:\tx\nSeccomp:\t0\n",
		"/proc/sys/kernel/osrelease":         "6.8.0-31-generic\n",
		"/proc/sys/user/max_user_namespaces": "1000\n",
	}
	for _, c := range []struct {
		file, content string
		root          bool
		remedy        string
	}{
		{"/proc/sys/kernel/apparmor_restrict_unprivileged_userns", "1\n", false, "apparmor_restrict_unprivileged_userns=0"},
		{"/proc/sys/kernel/apparmor_restrict_unprivileged_userns", "1\n", true, ""},
		{"/proc/sys/kernel/unprivileged_userns_clone", "0\n", false, "unprivileged_userns_clone=1"},
		{"/proc/sys/user/max_user_namespaces", "0\n", true, "user.max_user_namespaces="},
		{"/proc/self/uid_map", "", true, "CONFIG_USER_NS"},
		{"/proc/self/status", "Name:\tx\nSeccomp:\t2\n", true, "seccomp=unconfined"},
		{"/proc/self/mountinfo", "9 8 0:5 /null /proc/kcore rw - tmpfs tmpfs rw\n", true, "systempaths=unconfined"},
		{"/proc/sys/kernel/osrelease", "5.15.0\n", false, "5.19"},
		{"/proc/sys/kernel/osrelease", "5.19.0\n", false, ""},
	} {
		host := maps.Clone(healthy)
		host[c.file] = c.content
		found := Obstacles(func(name string) string { return host[name] }, c.root)
		if c.remedy == "" && len(found) > 0 || c.remedy != "" && (len(found) != 1 || !strings.Contains(found[0].Remedy, c.remedy)) {
			t.Errorf("%s = %q, root %v: got %v, want a remedy with %q", c.file, c.content, c.root, found, c.remedy)
		}
	}
}
