// Package schedulefile stores a failing schedule, with all that is needed to run it again. docs/explore.md gives the format.
package schedulefile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
)

const (
	format = "vtsandbox schedule"
	// Version changes when an older reader would misread the file. Fields may be added within a version.
	Version = 1
	// MaxSize is that of the largest file, in bytes.
	MaxSize = 32 << 20
	// maxValues bounds what decoding can allocate. No file of ours is that dense.
	maxValues = MaxSize / 16

	maxSteps = 1 << 24
	maxDelay = 24 * time.Hour
)

// A File is one failure of a command or of an experiment.
type File struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
	// WrittenBy is the version of vtsandbox.
	WrittenBy string `json:"written_by"`

	// One of Command and Experiment is set. Relative paths start at Folder.
	Command    []Text `json:"command,omitempty"`
	Experiment Text   `json:"experiment,omitempty"`
	Folder     Text   `json:"folder"`
	// Flags has the run's settings as the command line takes them, and Vars those of --set.
	Flags map[string]string `json:"flags"`
	Vars  map[string]Text   `json:"vars,omitempty"`

	Surroundings

	Failure     Failure `json:"failure"`
	Explanation string  `json:"explanation"`
	// Functions are the program's own that the explanation names.
	Functions []string `json:"functions"`
	Nodes     []Node   `json:"nodes"`
}

// A Failure is how the run is expected to end.
type Failure struct {
	Ending     string `json:"ending"`
	ExitStatus int    `json:"exit_status"`
	Digest     string `json:"digest"`
}

// A Node has the decisions of an experiment's node, or with no name, of the command. A node that has none is left out.
type Node struct {
	Name      string     `json:"name,omitempty"`
	Decisions []Decision `json:"decisions"`
}

// A Decision also says where in the source its point was, if that is known.
type Decision struct {
	schedule.Decision
	Where string `json:"where,omitempty"`
}

// Text is an argument or a path. One that is not UTF-8, which JSON would mend, is stored as {"base64": ...}.
type Text string

type encodedText struct {
	Bytes []byte `json:"base64"`
}

// MarshalJSON implements [json.Marshaler].
func (t Text) MarshalJSON() ([]byte, error) {
	if utf8.ValidString(string(t)) {
		return marshal(string(t))
	}
	return json.Marshal(encodedText{[]byte(t)})
}

// UnmarshalJSON implements [json.Unmarshaler].
func (t *Text) UnmarshalJSON(data []byte) (err error) {
	if bytes.HasPrefix(data, []byte("{")) {
		var encoded encodedText
		err = json.Unmarshal(data, &encoded)
		*t = Text(encoded.Bytes)
	} else {
		err = json.Unmarshal(data, (*string)(t))
	}
	if err == nil && strings.Contains(string(*t), "\x00") {
		return errors.New("an argument or a path has a NUL byte")
	}
	return err
}

// Words returns the command, or the experiment's path.
func (f *File) Words() (words []string) {
	if f.Experiment != "" {
		return []string{f.Path(string(f.Experiment))}
	}
	for _, word := range f.Command {
		words = append(words, string(word))
	}
	return words
}

// Path returns the absolute form of a path that starts at the working folder.
func (f *File) Path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return string(f.Folder) + "/" + name // cleaning would misread a .. after a symbolic link
}

// Decisions returns those of each node.
func (f *File) Decisions() map[string][]schedule.Decision {
	decisions := map[string][]schedule.Decision{}
	for _, n := range f.Nodes {
		for _, d := range n.Decisions {
			decisions[n.Name] = append(decisions[n.Name], d.Decision)
		}
	}
	return decisions
}

// Departures says, for each node that has not made all of its decisions, which was the first that it missed.
func (f *File) Departures(records map[string]*schedule.Record) (lines []string) {
	for _, n := range f.Nodes {
		made := map[schedule.Decision]bool{}
		if r := records[n.Name]; r != nil {
			for _, d := range r.Decisions {
				made[d] = true
			}
		}
		first := slices.IndexFunc(n.Decisions, func(d Decision) bool { return !made[d.Decision] })
		if first < 0 {
			continue
		}
		who, d := "the run", n.Decisions[first]
		if n.Name != "" {
			who = "node " + n.Name
		}
		line := fmt.Sprintf("%s left the schedule at decision %d of %d, which it never came to: %s", who, first+1, len(n.Decisions), d.Decision)
		if d.Where != "" {
			line += "; that was in " + d.Where
		}
		lines = append(lines, line)
	}
	return lines
}

// Read reads and checks a file. What its flags mean is for the caller to check.
func Read(path string) (*File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read the schedule: %w", err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, MaxSize+1))
	if err != nil {
		return nil, fmt.Errorf("read the schedule: %w", err)
	}
	f, err := decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %s", path, schedule.Printable(err.Error()))
	}
	return f, nil
}

var errTooLarge = fmt.Errorf("it is too large for a schedule file, which has at most %d MiB and %d values", MaxSize>>20, maxValues)

func decode(data []byte) (*File, error) {
	if len(data) > MaxSize || bytes.Count(data, []byte(",")) > maxValues {
		return nil, errTooLarge
	}
	// These come first, since another version may be laid out differently.
	var head struct {
		Format  string
		Version int
	}
	switch err := json.Unmarshal(data, &head); {
	case err != nil && bytes.Contains(data, []byte(`"`+format+`"`)):
		return nil, fmt.Errorf("the schedule file is damaged: %w", err)
	case err != nil || head.Format != format:
		return nil, errors.New("not a schedule file; `vtsandbox explore` writes one for each failure")
	case head.Version > Version:
		return nil, fmt.Errorf("the schedule file has format version %d, and this vtsandbox reads up to %d; use a newer one", head.Version, Version)
	}
	f := &File{}
	err := json.Unmarshal(data, f)
	if err == nil {
		err = f.check()
	}
	if err != nil {
		return nil, fmt.Errorf("the schedule file is damaged: %w", err)
	}
	return f, nil
}

func (f *File) check() error {
	switch {
	case f.Version < 1:
		return errors.New("it has no version")
	case (len(f.Command) == 0) == (f.Experiment == ""):
		return errors.New("it must have either a command or an experiment")
	case !filepath.IsAbs(string(f.Folder)):
		return errors.New("its folder is not an absolute path")
	case f.Failure.ExitStatus < 1 || f.Failure.ExitStatus > 255:
		return errors.New("its failure needs an exit status from 1 to 255")
	case f.Nodes == nil:
		return errors.New("it has no list of nodes")
	}
	seen := map[string]bool{}
	for _, n := range f.Nodes {
		if seen[n.Name] || (n.Name == "") != (f.Experiment == "") {
			return fmt.Errorf("it cannot have decisions for a node %q", n.Name)
		} else if len(n.Decisions) > schedule.MostDecisions {
			return fmt.Errorf("a node has more than %d decisions", schedule.MostDecisions)
		}
		seen[n.Name] = true
		for i, d := range n.Decisions {
			if err := d.check(); err != nil {
				return fmt.Errorf("decision %d: %w", i+1, err)
			}
		}
	}
	return nil
}

func (d Decision) check() error {
	switch {
	case !slices.Contains([]schedule.Kind{schedule.Preempt, schedule.Late, schedule.Pick, schedule.Slice}, d.Kind):
		return fmt.Errorf("there is no kind %.40q", d.Kind)
	case d.Thread < 1 || d.Site == "" || d.Visit < 0 || d.Again < 0:
		return errors.New("it needs a thread, a site and a visit")
	case d.Steps < 0 || d.Steps > maxSteps:
		return fmt.Errorf("its steps must be from 0 to %d", maxSteps)
	case d.Delay < 0 || d.Delay > maxDelay || d.Kind == schedule.Slice && d.Delay == 0:
		return fmt.Errorf("its delay of %s is out of range", d.Delay)
	case d.Kind == schedule.Pick && d.Next < 1:
		return errors.New("it needs the thread that runs next")
	}
	return nil
}

func (f *File) encode() ([]byte, error) {
	f.Format, f.Version = format, Version
	data, err := marshal(f)
	if len(data) > MaxSize {
		return nil, errTooLarge
	}
	return data, err
}

// marshal leaves a shell's < > and & readable.
func marshal(value any) ([]byte, error) {
	var data bytes.Buffer
	encoder := json.NewEncoder(&data)
	encoder.SetIndent("", " ")
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return data.Bytes(), err
}
