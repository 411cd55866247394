package cluster

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/base/version"
)

// This file finds out what could make a run on another machine differ from one here.

// identity is the version, and for a build that no version pins down, also the program's hash.
var identity = sync.OnceValue(func() string {
	if name := version.String(); name != "devel" && !strings.HasSuffix(name, "+dirty") {
		return name
	}
	return fmt.Sprintf("%s %.12s", version.String(), fingerprintOf("/proc/self/exe").Sum)
})

// A hostFingerprint describes a machine, and its files at the paths that were asked for.
type hostFingerprint struct {
	Properties hostProperties
	Sums       []fingerprint
}

func fingerprintHost(paths []string) *hostFingerprint {
	f := &hostFingerprint{Properties: propertiesOfThisHost()}
	for _, path := range paths {
		f.Sums = append(f.Sums, fingerprintOf(path))
	}
	return f
}

// hostProperties are what programs can see of a machine, apart from its files.
type hostProperties map[string]string

func propertiesOfThisHost() hostProperties {
	var name unix.Utsname
	var memory unix.Sysinfo_t
	var stack unix.Rlimit
	_, _, _ = unix.Uname(&name), unix.Sysinfo(&memory), unix.Getrlimit(unix.RLIMIT_STACK, &stack)
	field := func(path, key string) string {
		text, _ := os.ReadFile(path)
		_, value, _ := bytes.Cut(regexp.MustCompile(`(?m)^`+key+`\s*:.*`).Find(text), []byte(":"))
		return string(bytes.TrimSpace(value))
	}
	return hostProperties{
		"its user's id": fmt.Sprint(os.Geteuid(), ":", os.Getegid()), "its kernel": unix.ByteSliceToString(name.Release[:]),
		"its processor": field("/proc/cpuinfo", "model name"), "its memory": fmt.Sprint(memory.Totalram*uint64(memory.Unit)>>30, " GiB"),
		"its umask": field("/proc/self/status", "Umask"), "its limit on the stack": fmt.Sprint(int64(stack.Cur)),
	}
}

// diff lists the properties in which the other host differs, or returns "".
func (f hostProperties) diff(others hostProperties) string {
	var differences []string
	for _, name := range slices.Sorted(maps.Keys(f)) {
		if f[name] != others[name] {
			differences = append(differences, fmt.Sprintf("%s (%q, not %q)", name, others[name], f[name]))
		}
	}
	return strings.Join(differences, ", ")
}

// A fingerprint is a hash of a file or a folder. It is zero if that cannot be read.
type fingerprint struct {
	Sum string
	// Program says that it is a program, a library or a script.
	Program bool
}

// diff says how the other fingerprint differs. It returns "" if they are equal, or this one is unknown.
func (f fingerprint) diff(other fingerprint) string {
	switch {
	case f.Sum == "" || f.Sum == other.Sum:
		return ""
	case other.Sum == "":
		return "is missing or unreadable"
	}
	return "is different"
}

func fingerprintOf(path string) fingerprint {
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return fingerprint{}
	}
	defer file.Close()
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		return fingerprintOfFolder(path)
	} else if err != nil || !info.Mode().IsRegular() {
		return fingerprint{}
	}
	const end = 128 << 20 // of a huge file, the two ends stand for the whole
	sum, magic := sha256.New(), make([]byte, 4)
	_, _ = file.ReadAt(magic, 0)
	content := io.MultiReader(strings.NewReader(fmt.Sprintln(info.Size())), io.LimitReader(file, end), io.NewSectionReader(file, max(info.Size()-end, end), end))
	if _, err := io.Copy(sum, content); err != nil {
		return fingerprint{}
	}
	return fingerprint{fmt.Sprintf("%x", sum.Sum(nil)), string(magic) == "\x7fELF" || info.Mode()&0o111 != 0}
}

// fingerprintOfFolder leaves out git's own files, which differ between any two checkouts.
func fingerprintOfFolder(folder string) fingerprint {
	sum := sha256.New()
	_ = filepath.WalkDir(folder+"/", func(path string, entry fs.DirEntry, err error) error {
		var content string
		switch {
		case err != nil:
		case entry.Name() == ".git" && entry.IsDir():
			return fs.SkipDir
		case entry.Type().IsRegular():
			content = fingerprintOf(path).Sum
		default:
			content, _ = os.Readlink(path)
		}
		sum.Write(fmt.Appendf(nil, "%q %q\n", path, content))
		return nil
	})
	return fingerprint{Sum: fmt.Sprintf("%x", sum.Sum(nil))}
}

// Find returns this machine's path of the program that a command would start, or "" if it is none of the host's.
func Find(name string, env []string, root string) string {
	folders := []string{""}
	if !strings.Contains(name, "/") {
		for _, variable := range env {
			if value, found := strings.CutPrefix(variable, "PATH="); found {
				folders = filepath.SplitList(value)
			}
		}
	}
	for _, folder := range folders {
		path := filepath.Join(folder, name)
		if info, err := os.Stat(root + path); err == nil && filepath.IsAbs(path) && info.Mode().IsRegular() && info.Mode()&0o111 != 0 {
			return root + path
		}
	}
	return ""
}
