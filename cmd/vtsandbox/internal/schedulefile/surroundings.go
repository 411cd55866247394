package schedulefile

import (
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vtsandbox/vtsandbox/internal/base/mapdiff"
	"github.com/vtsandbox/vtsandbox/internal/output/trace"
)

// Surroundings are what a run depends on and the file does not hold. It has their hashes, to tell what has changed.
type Surroundings struct {
	// Program is the file that the command starts, or the experiment's.
	Program *Source `json:"program,omitempty"`
	// Arguments are the first few files that the command names, such as a script. Their hashes are as short as a variable's.
	Arguments []Source `json:"arguments,omitempty"`
	// Environment has NAME=HASH for each variable, in order.
	Environment []Text `json:"environment"`
	// Input is nil if there was none.
	Input *Input `json:"input,omitempty"`
}

// A Source is a file, with all or the start of its SHA-256.
type Source struct {
	Path Text   `json:"path"`
	Hash string `json:"sha256"`
}

// An Input is a run's standard input.
type Input struct {
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`
}

// InputOf reads r to its end, and returns nil if it is empty.
func InputOf(r io.Reader) (*Input, error) {
	sum := sha256.New()
	size, err := io.Copy(sum, r)
	if size == 0 {
		return nil, err
	}
	return &Input{size, fmt.Sprintf("%x", sum.Sum(nil))}, err
}

// hashOfFile returns "" for all but a regular file of moderate size that can be read.
func hashOfFile(path string) string {
	const largest = 1 << 30
	// Files in /proc have no size, and reading one may never end.
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() == 0 || info.Size() > largest {
		return ""
	}
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	content, err := InputOf(io.LimitReader(file, largest))
	if err != nil || content == nil {
		return ""
	}
	return content.SHA256
}

// hostPath returns where a path of the command's lies outside its container.
func (f *File) hostPath(name Text) string { return f.Flags["rootfs"] + f.Path(string(name)) }

func valueIn(env []string, name string) string {
	for _, variable := range env {
		if value, found := strings.CutPrefix(variable, name+"="); found {
			return value
		}
	}
	return ""
}

func (f *File) isProgram(path Text) bool {
	info, err := os.Stat(f.hostPath(path))
	return err == nil && info.Mode().IsRegular() && info.Mode()&0o111 != 0
}

// FindProgram returns the file that the run would start in that environment, or "".
func (f *File) FindProgram(env []string) Text {
	if f.Experiment != "" {
		return f.Experiment
	} else if strings.Contains(string(f.Command[0]), "/") {
		return f.Command[0]
	}
	for _, folder := range filepath.SplitList(valueIn(env, "PATH")) {
		if path := Text(filepath.Join(folder, string(f.Command[0]))); f.isProgram(path) {
			return path
		}
	}
	return ""
}

// Survey fills in the surroundings, but for the input. The command or experiment, the folder and the flags must be set.
func (f *File) Survey(env []string) {
	const mostArguments, shortHash = 16, 4
	f.Program, f.Arguments, f.Environment = nil, nil, []Text{}
	if path := f.FindProgram(env); path != "" {
		f.Program = &Source{path, hashOfFile(f.hostPath(path))}
	}
	for i := 1; i < len(f.Command) && len(f.Arguments) < mostArguments; i++ {
		if hash := hashOfFile(f.hostPath(f.Command[i])); hash != "" {
			f.Arguments = append(f.Arguments, Source{f.Command[i], hash[:shortHash]})
		}
	}
	for _, variable := range env {
		name, hash := trace.HashVariable(variable)
		f.Environment = append(f.Environment, Text(name+"="+hash))
	}
}

// hashes leaves out the variables that vtsandbox sets for a run.
func (f *File) hashes() map[string]string {
	hashes := map[string]string{}
	for _, variable := range f.Environment {
		if name, hash, _ := strings.Cut(string(variable), "="); name != "TMPDIR" && (name != "PWD" || f.Experiment == "") {
			hashes[name] = hash
		}
	}
	return hashes
}

// Approach returns an environment that is as near to the run's as env allows: it has the run's variables in their order, $PWD is the
// working folder, and $PATH leads to the run's program if that is still there. Other variables are left out and named, unless they are to be kept.
func (f *File) Approach(env []string, keep bool) (near, leftOut []string) {
	places := map[string]int{}
	for i, variable := range f.Environment {
		name, _, _ := strings.Cut(string(variable), "=")
		places[name] = i - len(f.Environment) // those that it did not have come last, at 0
	}
	place := func(variable string) int {
		name, _, _ := strings.Cut(variable, "=")
		return places[name]
	}
	for _, variable := range env {
		switch name, _, _ := strings.Cut(variable, "="); {
		case name == "PWD":
		case places[name] < 0 || keep || name == "TMPDIR" && f.Experiment != "":
			near = append(near, variable)
		case name != "TMPDIR":
			leftOut = append(leftOut, name)
		}
	}
	if places["PWD"] < 0 {
		near = append(near, "PWD="+string(f.Folder))
	}
	if p := f.Program; p != nil && f.FindProgram(near) != p.Path && filepath.Base(string(p.Path)) == string(f.Command[0]) && f.isProgram(p.Path) {
		search := slices.Insert(filepath.SplitList(valueIn(near, "PATH")), 0, filepath.Dir(string(p.Path)))
		near = slices.DeleteFunc(near, func(variable string) bool { return strings.HasPrefix(variable, "PATH=") })
		near = append(near, "PATH="+strings.Join(search, ":"))
	}
	slices.SortStableFunc(near, func(a, b string) int { return place(a) - place(b) })
	return append([]string{}, near...), leftOut
}

// Differences says how a run in that environment and with that input would be set up differently from the file's.
func (f *File) Differences(env []string, input *Input) (lines []string) {
	now := *f
	now.Survey(env)
	if f.Program != nil && now.Program != nil && f.Program.Hash != now.Program.Hash {
		lines = append(lines, fmt.Sprintf("%q has changed", now.Program.Path))
	}
	for _, source := range f.Arguments {
		if !slices.Contains(now.Arguments, source) {
			lines = append(lines, fmt.Sprintf("%q has changed", source.Path))
		}
	}
	was, is := f.hashes(), now.hashes()
	names := map[string][]string{}
	for _, name := range mapdiff.Keys(was, is) {
		how := "has other values for"
		if was[name] == "" {
			how = "also has"
		} else if is[name] == "" {
			how = "lacks"
		}
		names[how] = append(names[how], name)
	}
	for _, how := range []string{"has other values for", "lacks", "also has"} {
		if len(names[how]) > 0 {
			lines = append(lines, fmt.Sprintf("the environment %s %q", how, names[how]))
		}
	}
	if f.Input != nil && (input == nil || *input != *f.Input) {
		lines = append(lines, fmt.Sprintf("the standard input is not the %d bytes that the run had", f.Input.Size))
	}
	return lines
}
