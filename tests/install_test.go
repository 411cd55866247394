package tests

import (
	"debug/elf"
	"errors"
	"flag"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const (
	modulePath = "github.com/vtsandbox/vtsandbox"
	buildLimit = 10 * time.Minute
)

var dist = flag.String("dist", "", "the folder that make dist has filled; without it, TestPackages makes packages that are quicker to build")

// tool runs a command that must succeed, and returns its output.
func tool(t *testing.T, c command) string {
	t.Helper()
	r := run(t, c)
	if r.status != 0 {
		t.Fatalf("%v: %v", c.args, r)
	}
	return strings.TrimSpace(r.stdout)
}

func onlyMatch(t *testing.T, pattern ...string) string {
	t.Helper()
	matches, _ := filepath.Glob(filepath.Join(pattern...))
	if len(matches) != 1 {
		t.Fatalf("%s matches %v, and should match one file", filepath.Join(pattern...), matches)
	}
	return matches[0]
}

// useInstalled does what a plain user would, away from the source.
func useInstalled(t *testing.T, program string) {
	t.Helper()
	dir := workdir(t)
	use := func(args ...string) string {
		t.Helper()
		return tool(t, command{args: append([]string{program}, args...), dir: dir, env: []string{"HOME=" + dir}, nobody: os.Geteuid() == 0})
	}
	passAnHour := func(t *testing.T, clock ...string) {
		args := append(append([]string{program, "exec", "--wall-timeout", "1m"}, clock...), "--", "sh", "-c", "sleep 3600; date -u +%FT%H")
		if got := tool(t, command{args: args, dir: dir, env: []string{"HOME=" + dir}, nobody: os.Geteuid() == 0}); got != "2035-01-01T01" {
			t.Errorf("%v printed %q", args, got)
		}
	}
	passAnHour(t)
	t.Run("the system's QEMU", func(t *testing.T) {
		needSystemQEMU(t)
		passAnHour(t, strings.Fields(emulated)...)
	})
	const experiment = "version: 1\nnodes: {a: {run: ping -c 1 b}, b: {}}\nlinks: {between: [a, b], delay: 250ms}\n"
	if err := os.WriteFile(filepath.Join(dir, "ping.yaml"), []byte(experiment), 0o644); err != nil {
		t.Fatal(err)
	}
	use("run", "--wall-timeout", "1m", "ping.yaml")
	onlyMatch(t, dir, "ping.out", "report.html")
	if got := tool(t, command{args: []string{"grep", "-rh", "bytes from", "ping.out"}, dir: dir}); !strings.Contains(got, "time=500 ms") {
		t.Errorf("ping printed %q", got)
	}
}

func TestPackagesWorkForAPlainUser(t *testing.T) {
	t.Parallel()
	packages, withEmulator := *dist, *dist != "" || bundledQEMU() != ""
	if packages == "" {
		packages = workdir(t)
		static := filepath.Join(packages, "vtsandbox")
		// With -trimpath or the tags, every dependency would be compiled again.
		tool(t, command{args: []string{"scripts/build-static", static, "-trimpath=false", "-tags=", "-buildvcs=false"}, dir: "..", limit: buildLimit})
		tool(t, command{args: []string{"scripts/package", static, packages, bundledQEMU()}, dir: "..", limit: buildLimit})
	}
	if sums := tool(t, command{args: []string{"sha256sum", "--check", "SHA256SUMS"}, dir: packages}); strings.Count(sums, ": OK") != map[bool]int{false: 2, true: 3}[withEmulator] {
		t.Errorf("checksums: %s", sums)
	}
	t.Run("deb", func(t *testing.T) {
		root := workdir(t)
		tool(t, command{args: []string{"dpkg-deb", "--extract", onlyMatch(t, packages, "*.deb"), root}})
		checkPrefix(t, filepath.Join(root, "usr"), withEmulator)
	})
	t.Run("tarball", func(t *testing.T) {
		root := workdir(t)
		tool(t, command{args: []string{"tar", "-xpf", onlyMatch(t, packages, "*.tar.gz")}, dir: root})
		checkPrefix(t, onlyMatch(t, root, "vtsandbox-*"), withEmulator)
	})
	if withEmulator {
		listing := tool(t, command{args: []string{"tar", "-tf", "vtsandbox-qemu-source.tar"}, dir: packages})
		for _, part := range []string{".dsc", ".orig.tar", ".debian.tar", "/static-loader.c", "/build"} {
			if !strings.Contains(listing, part) {
				t.Errorf("the emulator's source lacks %s:\n%s", part, listing)
			}
		}
	}
	t.Run("AppArmor", func(t *testing.T) { checkMaintainerScripts(t, onlyMatch(t, packages, "*.deb")) })
}

func checkPrefix(t *testing.T, prefix string, withEmulator bool) {
	program := filepath.Join(prefix, "bin/vtsandbox")
	image, err := elf.Open(program)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = image.Close() }()
	for _, segment := range image.Progs {
		if segment.Type == elf.PT_INTERP || segment.Type == elf.PT_DYNAMIC {
			t.Errorf("the binary is not static: it has %v", segment.Type)
		}
	}
	for path, want := range map[string]string{
		"man/man1/vtsandbox.1.gz":                   `^.SS exec`,
		"bash-completion/completions/vtsandbox":     `^complete -F`,
		"zsh/*/_vtsandbox":                          `^#compdef`,
		"fish/vendor_completions.d/vtsandbox.fish":  `^complete -c`,
		"vtsandbox/experiment.schema.json":          `json-schema.org`,
		"doc/vtsandbox/LICENSE":                     `Apache License`,
		"doc/vtsandbox/NOTICES":                     `opencontainers/runc@.*NOTICE`,
		"doc/vtsandbox/docs/exec.md":                `^# vtsandbox exec`,
		"doc/vtsandbox/examples/etcd/failover.yaml": `^version: 1`,
	} {
		tool(t, command{args: []string{"zgrep", "-c", want, onlyMatch(t, prefix, "share", path)}, nobody: os.Geteuid() == 0})
	}
	useInstalled(t, program)
	t.Run("its own QEMU", func(t *testing.T) {
		if !withEmulator {
			t.Skip("the emulator has not been built: run make emulator")
		}
		tool(t, command{args: []string{"grep", "-q", "GNU GENERAL PUBLIC LICENSE", filepath.Join(prefix, "share/doc/vtsandbox/NOTICES.qemu")}})
		countsInABareRoot(t, program)
	})
}

// checkMaintainerScripts runs them on a folder that stands for the root, as dpkg --root does.
func checkMaintainerScripts(t *testing.T, deb string) {
	root := workdir(t)
	tool(t, command{args: []string{"dpkg-deb", "--raw-extract", deb, filepath.Join(root, "tree")}})
	root = filepath.Join(root, "tree")
	for _, step := range []struct {
		script  string
		profile bool
	}{
		{"mkdir -p etc/apparmor.d/abi; DEBIAN/postinst configure", false},
		{"touch etc/apparmor.d/abi/4.0; DEBIAN/postinst configure", true},
		{"DEBIAN/prerm remove", false},
		{"DEBIAN/postinst configure; echo >>etc/apparmor.d/vtsandbox; DEBIAN/prerm remove", true},
	} {
		tool(t, command{args: []string{"sh", "-ec", step.script}, dir: root, env: []string{"DPKG_ROOT=" + root}})
		if _, err := os.Stat(filepath.Join(root, "etc/apparmor.d/vtsandbox")); (err == nil) != step.profile {
			t.Errorf("after %q, the profile should exist: %t; got %v", step.script, step.profile, err)
		}
	}
}

func TestDebianVersionsSortAsGoVersionsDo(t *testing.T) {
	t.Parallel()
	var earlier string
	for _, version := range []string{
		"devel", "v0.0.0-20260101000000-ffffffffffff", "v0.0.0-20260101000000-ffffffffffff+dirty", "v0.0.0-20260102000000-000000000000",
		"v0.1.0-rc.1", "v0.1.0-rc.1.0.20260103000000-abcdefabcdef", "v0.1.0", "v0.1.1-0.20260104000000-abcdefabcdef", "v0.1.1-rc.1", "v0.1.1", "v0.10.0",
	} {
		later := tool(t, command{args: []string{"scripts/debian-version", version}, dir: ".."})
		tool(t, command{args: []string{"dpkg", "--validate-version", later}})
		tool(t, command{args: []string{"dpkg", "--compare-versions", earlier, "lt", later}})
		earlier = later
	}
}

// The go command packs the module as a proxy would, so this also fails for a file name, a size or a replace line that it refuses.
func TestGoInstallFromAGitURL(t *testing.T) {
	t.Parallel()
	origin, bin := filepath.Join(workdir(t), "origin.git"), workdir(t)
	env := []string{
		"GOBIN=" + bin, "GOPRIVATE=" + modulePath, "GOSUMDB=off",
		"GIT_CONFIG_GLOBAL=/dev/null", "GIT_CONFIG_NOSYSTEM=1", "GIT_ALLOW_PROTOCOL=file", "GIT_CONFIG_COUNT=1",
		"GIT_CONFIG_KEY_0=url.file://" + origin + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + modulePath,
	}
	// A commit of the files as they are now. Its date is fixed so that, for the same files, the build cache serves.
	const snapshot = `git init -q --bare "$GIT_DIR"
		export GIT_WORK_TREE=. GIT_AUTHOR_DATE=2000-01-01T00:00Z GIT_COMMITTER_DATE=2000-01-01T00:00Z
		git add -A
		git -c user.name=test -c user.email=test@example.invalid commit -q -m snapshot
		git rev-parse HEAD`
	commit := tool(t, command{args: []string{"sh", "-ec", snapshot}, dir: "..", env: append([]string{"GIT_DIR=" + origin}, env...)})
	version := "v0.0.0-20000101000000-" + commit[:12]
	t.Cleanup(func() { forgetModule(t, version, commit) })

	tool(t, command{args: []string{"go", "install", modulePath + "/cmd/vtsandbox@" + commit}, env: env, limit: buildLimit})
	program := filepath.Join(bin, "vtsandbox")
	if err := os.Chmod(program, 0o755); err != nil {
		t.Fatal(err)
	}
	if got := tool(t, command{args: []string{program, "--version"}}); got != "vtsandbox "+version {
		t.Errorf("--version printed %q, want %s", got, version)
	}
	useInstalled(t, program)
}

// forgetModule takes the snapshot out of the module cache. With a cache of its own, the test would compile every dependency again.
func forgetModule(t *testing.T, version, commit string) {
	cache := tool(t, command{args: []string{"go", "env", "GOMODCACHE"}})
	downloads := filepath.Join(cache, "cache/download", modulePath, "@v")
	paths, _ := filepath.Glob(filepath.Join(downloads, version+".*"))
	paths = append(paths, filepath.Join(downloads, "list"), filepath.Join(cache, modulePath+"@"+version))
	clones, _ := filepath.Glob(filepath.Join(cache, "cache/vcs/*.info"))
	for _, info := range clones {
		clone := strings.TrimSuffix(info, ".info")
		if exec.Command("git", "--git-dir", clone, "cat-file", "-e", commit).Run() == nil {
			paths = append(paths, info, clone, clone+".lock")
		}
	}
	for _, path := range paths {
		// The cache's folders are read-only.
		err := filepath.WalkDir(path, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.IsDir() {
				err = os.Chmod(path, 0o755)
			}
			return err
		})
		if err == nil {
			err = os.RemoveAll(path)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			t.Error(err)
		}
	}
}
