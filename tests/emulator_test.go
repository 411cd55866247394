package tests

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
)

// These two do not ask vtsandbox, so that a fault in its finding of QEMU fails tests and does not skip them.
var (
	// systemQEMU returns the one in the PATH if it takes plugins, else "".
	systemQEMU = sync.OnceValue(func() string {
		path, _ := exec.LookPath("qemu-x86_64")
		if help, _ := exec.Command(path, "-h").Output(); !strings.Contains(string(help), "-plugin") {
			return ""
		}
		return path
	})
	// bundledQEMU returns the one that make emulator has built, else "".
	bundledQEMU = sync.OnceValue(func() string {
		path, _ := filepath.Abs("../bin/vtsandbox-qemu")
		if _, err := os.Stat(path); err != nil {
			return ""
		}
		return path
	})
	installBundledQEMU = sync.OnceValue(func() error {
		return exec.Command("install", bundledQEMU(), filepath.Dir(binary)).Run()
	})
)

func needSystemQEMU(t testing.TB) string {
	t.Helper()
	if systemQEMU() == "" {
		t.Skip("the PATH has no qemu-x86_64 that takes plugins")
	}
	return systemQEMU()
}

// needBundledQEMU puts it beside the binary under test.
func needBundledQEMU(t testing.TB) {
	t.Helper()
	if bundledQEMU() == "" {
		t.Skip("the emulator has not been built: run make emulator")
	}
	if err := installBundledQEMU(); err != nil {
		t.Fatal(err)
	}
}

// needEmulator must come before any use of --counter emulated.
func needEmulator(t testing.TB) {
	t.Helper()
	if systemQEMU() == "" && bundledQEMU() == "" {
		t.Skip("the PATH has no qemu-x86_64 that takes plugins, and none has been built: run make emulator")
	} else if systemQEMU() == "" {
		needBundledQEMU(t)
	}
}

// anyQEMU returns the path of one that can count.
func anyQEMU(t testing.TB) string {
	t.Helper()
	needEmulator(t)
	if systemQEMU() != "" {
		return systemQEMU()
	}
	return bundledQEMU()
}

// place copies a program into a new place, and returns that.
func place(t *testing.T, program string, path ...string) string {
	t.Helper()
	tool(t, command{args: []string{"install", "-D", program, filepath.Join(path...)}})
	return filepath.Join(path...)
}

// alone returns a vtsandbox at a path under a prefix that has nothing else.
func alone(t *testing.T, path string) (prefix, program string) {
	t.Helper()
	needBinary(t)
	prefix = workdir(t)
	program = filepath.Join(prefix, path)
	tool(t, command{args: []string{"install", "-d", filepath.Dir(program)}})
	if err := os.Link(binary, program); err != nil {
		t.Fatal(err)
	}
	return prefix, program
}

// known returns a static program, and how many instructions it has.
func known(t *testing.T) (program string, instructions int64) {
	program = compile(t, "programs/known.S", "-nostdlib", "-static")
	steps, _ := knownSteps.LoadOrStore(program, sync.OnceValue(func() int64 { return countBySteps(t, program) }))
	return program, steps.(func() int64)()
}

var knownSteps sync.Map

// counts runs a guest both by exec and as a node, whose supervisor is a sealed copy of vtsandbox. Both must count what stepping does.
func counts(t *testing.T, vtsandbox, root, guest string, c command) {
	t.Helper()
	_, want := known(t)
	node := object{"clock": "instructions", "counter": "emulated", "run": object{"cmd": []string{guest}}}
	flags := strings.Fields("exec --wall-timeout 1m --report report.json " + emulated)
	if root != "" {
		node["rootfs"], flags = root, append(flags, "--rootfs", root)
	}
	c.dir = writeExperiment(t, object{"nodes": object{"a": node, "b": node}})
	for report, args := range map[string][]string{
		"report.json":     append(flags, "--", guest),
		"out/report.json": {"run", "--wall-timeout", "1m", "--out", "out", "experiment.yaml"},
	} {
		c.args = append([]string{vtsandbox}, args...)
		tool(t, c)
		if text, _ := os.ReadFile(filepath.Join(c.dir, report)); !regexp.MustCompile(fmt.Sprintf(`"instructions": ?%d\b`, want)).Match(text) {
			t.Errorf("%v did not count %d instructions: %s", args, want, text)
		}
	}
}

// bareRoot returns a root file system that has only /known, and the file that a node needs.
func bareRoot(t *testing.T) string {
	root := workdir(t)
	program, _ := known(t)
	place(t, program, root, "known")
	place(t, "/dev/null", root, "etc/hosts")
	return root
}

func countsInABareRoot(t *testing.T, vtsandbox string) {
	forBothUsers(t, func(t *testing.T, nobody bool) {
		counts(t, vtsandbox, bareRoot(t), "/known", command{nobody: nobody, env: []string{"PATH=/nonexistent"}})
	})
}

// fakeQEMU returns a folder whose qemu-x86_64 prints a line and exits.
func fakeQEMU(t *testing.T, status int, line string) string {
	program := compile(t, "programs/complain.c", "-static", fmt.Sprint("-DSTATUS=", status), fmt.Sprintf("-DLINE=%q", line))
	return filepath.Dir(place(t, program, workdir(t), "qemu-x86_64"))
}

const withoutPlugins = "qemu: unknown option 'plugin'"

func TestTheBundledQEMUIsFoundInEachLayout(t *testing.T) {
	t.Parallel()
	qemu := anyQEMU(t)
	guest, _ := known(t)
	for name, layout := range map[string]struct{ vtsandbox, qemu, path string }{
		"the source tree": {"bin/vtsandbox", "bin/vtsandbox-qemu", ""},
		"a package":       {"bin/vtsandbox", "libexec/vtsandbox/vtsandbox-qemu", ""},
		"a library's":     {"elsewhere/program", "usr/libexec/vtsandbox/vtsandbox-qemu", "usr/bin"},
	} {
		t.Run(name, func(t *testing.T) {
			prefix, program := alone(t, layout.vtsandbox)
			place(t, qemu, prefix, layout.qemu)
			path := fakeQEMU(t, 1, withoutPlugins)
			if layout.path != "" {
				tool(t, command{args: []string{"install", "-d", layout.path}, dir: prefix})
				path += ":" + filepath.Join(prefix, layout.path)
			}
			link := filepath.Join(workdir(t), "link")
			if err := os.Symlink(program, link); err != nil {
				t.Fatal(err)
			}
			counts(t, link, "", guest, command{env: []string{"PATH=" + path}, nobody: os.Geteuid() == 0})
		})
	}
}

func TestAnUnusableQEMUIsExplained(t *testing.T) {
	t.Parallel()
	_, program := alone(t, "bin/vtsandbox")
	script := workdir(t)
	if err := os.WriteFile(filepath.Join(script, "qemu-x86_64"), []byte("#!/bin/sh\n"), 0o755); err != nil {
		t.Fatal(err)
	}
	const tooNew = "plugin requires API version 7, but this QEMU supports only a minimum version of 8"
	for cause, path := range map[string]string{
		"qemu-x86_64 is not in the PATH":        "/nonexistent",
		"was built without support for plugins": fakeQEMU(t, 1, withoutPlugins),
		"refuses the plugin: " + tooNew:         fakeQEMU(t, 1, "qemu-x86_64: Could not load plugin /proc/self/fd/3: "+tooNew),
		"did not count the instructions":        fakeQEMU(t, 0, ""),
		"is not an ELF program":                 script,
	} {
		c := command{args: slices.Concat([]string{program, "exec", "--wall-timeout", "1m"}, strings.Fields(emulated), []string{"--", "/bin/true"}), env: []string{"PATH=" + path}}
		if r := run(t, c); r.status != 125 || !strings.Contains(r.stderr, cause) || !strings.Contains(r.stderr, "make emulator") {
			t.Errorf("want %q and a remedy: %v", cause, r)
		}
		c.args = []string{program, "doctor"}
		if r := run(t, c); r.status != 0 || !regexp.MustCompile(`note +emulator .*`+cause+`.*\n +remedy: .*make emulator`).MatchString(r.stdout) {
			t.Errorf("want a note of %q: %v", cause, r)
		}
	}
}

func TestANamedQEMUIsTheOnlyOne(t *testing.T) {
	t.Parallel()
	named := place(t, anyQEMU(t), workdir(t), "mine")
	if out := tool(t, command{args: []string{binary, "doctor"}, env: []string{"VTSANDBOX_QEMU=" + named}}); !regexp.MustCompile(
		`ok +emulator +` + regexp.QuoteMeta(named) + ` counted [1-9]\d{3,} instructions`).MatchString(out) {
		t.Error(out)
	}
	r := run(t, command{args: inside(strings.Fields(emulated), "true"), env: []string{"VTSANDBOX_QEMU=" + named + "-missing"}})
	if r.status != 125 || !strings.Contains(r.stderr, "mine-missing cannot be read: no such file or directory; unset VTSANDBOX_QEMU") {
		t.Error(r)
	}
}

// This QEMU gives the right answer to the trial that finds it, and then runs nothing.
func TestDoctorCountsInARealRun(t *testing.T) {
	t.Parallel()
	out := tool(t, command{args: []string{binary, "doctor"}, env: []string{"VTSANDBOX_QEMU=" + fakeQEMU(t, 77, "") + "/qemu-x86_64"}})
	if !regexp.MustCompile(`note +emulator .* counted nothing`).MatchString(out) {
		t.Error(out)
	}
}

func TestTheBundledQEMUServesABareRoot(t *testing.T) {
	t.Parallel()
	needBundledQEMU(t)
	countsInABareRoot(t, binary)
}

func TestAChrootNeedsTheStaticQEMU(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("only root can call chroot")
	}
	chroot := inside(strings.Fields(emulated), "/usr/sbin/chroot", bareRoot(t), "/known")
	t.Run("static", func(t *testing.T) {
		needBundledQEMU(t)
		tool(t, command{args: chroot, env: []string{"VTSANDBOX_QEMU=" + bundledQEMU()}})
	})
	t.Run("dynamic", func(t *testing.T) {
		r := run(t, command{args: chroot, env: []string{"VTSANDBOX_QEMU=" + needSystemQEMU(t)}})
		if r.status != 125 || !strings.Contains(r.stderr, "lacks QEMU's dynamic loader; name the static vtsandbox-qemu") {
			t.Error(r)
		}
	})
}

func TestARootsOwnQEMUServes(t *testing.T) {
	t.Parallel()
	qemu, root := needSystemQEMU(t), bareRoot(t)
	_, program := alone(t, "bin/vtsandbox")
	c := command{env: []string{"PATH=" + filepath.Dir(place(t, qemu, workdir(t), "qemu-x86_64"))}, nobody: os.Geteuid() == 0}
	refused := func(causes ...string) {
		t.Helper()
		c.args = slices.Concat([]string{program, "exec", "--wall-timeout", "1m", "--rootfs", root}, strings.Fields(emulated), []string{"--", "/known"})
		r := run(t, c)
		if r.status != 125 || slices.ContainsFunc(causes, func(cause string) bool { return !strings.Contains(r.stderr, cause) }) {
			t.Errorf("want %q: %v", causes, r)
		}
	}
	refused("needs the host's shared libraries", "the root file system has no qemu-x86_64", "make emulator")

	// An absolute link leads to a file of that root, and not of the host's.
	tool(t, command{args: []string{"sh", "-ec", "install -d usr/bin; ln -s /opt/qemu usr/bin/qemu-x86_64"}, dir: root})
	place(t, fakeQEMU(t, 1, withoutPlugins)+"/qemu-x86_64", root, "opt/qemu")
	refused("opt/qemu was built without support for plugins")

	place(t, qemu, root, "opt/qemu")
	for _, library := range regexp.MustCompile(`/\S+`).FindAllString(tool(t, command{args: []string{"ldd", qemu}}), -1) {
		place(t, library, root, library)
	}
	counts(t, program, root, "/known", c)
}

func TestProgramsSeeNothingOfTheEmulator(t *testing.T) {
	t.Parallel()
	dir := workdir(t)
	const script = `#!/bin/sh
printf '%s|' "$0" "$@"
echo
ps -o comm= $$
sleep 77 &
sleep 1
ps -o args= $!
./missing 2>/dev/null
echo $?
env LD_LIBRARY_PATH=/x QEMU_STRACE=1 printenv LD_LIBRARY_PATH QEMU_STRACE
/bin/echo $(seq 50000) | wc -w
ls -l /proc/$!/fd | grep -c 'qemu\|vtsandbox-counter' || true
`
	// A descriptor that another test's fork holds for writing would make the file busy, so install writes it.
	tool(t, command{args: []string{"install", "/dev/stdin", "script"}, dir: dir, stdin: strings.NewReader(script)})
	r, _ := reported(t, emulated, command{args: []string{"./script", "a, b", ""}, dir: dir})
	if want := "./script|a, b||\nscript\nsleep 77\n127\n/x\n1\n50000\n0\n"; r.stdout != want || r.stderr != "" {
		t.Errorf("want %q: %v", want, r)
	}
}

// A race with no call in it needs a clock under which computing takes time.
func TestExploreFindsALostUpdateInTheEmulator(t *testing.T) {
	t.Parallel()
	needEmulator(t)
	explore := []string{binary, "explore", "--wall-timeout", "1m", "--seeds", "50", "--fail-fast"}
	r := run(t, command{args: slices.Concat(explore, strings.Fields(emulated), []string{"--", compile(t, "programs/lost.c")})})
	if r.status != 1 || strings.Contains(r.stdout, "warning") {
		t.Error(r)
	}
}
