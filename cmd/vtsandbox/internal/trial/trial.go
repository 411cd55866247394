// Package trial runs a command or an experiment under reproducible conditions: its input comes from a file, its output goes into
// pipes, and its changes to the working folder are discarded.
package trial

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

// An Input is standard input that can be given to any number of runs.
type Input struct{ file *os.File }

// ReadInput reads r to its end.
func ReadInput(r io.Reader) (*Input, error) {
	fd, err := unix.MemfdCreate("input", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, fmt.Errorf("store the standard input: %w", err)
	}
	in := &Input{os.NewFile(uintptr(fd), "input")}
	const most = 4 << 30
	if n, err := io.Copy(in.file, io.LimitReader(r, most)); err != nil {
		return nil, fmt.Errorf("read the standard input: %w", err)
	} else if n == most {
		return nil, fmt.Errorf("the standard input is 4 GiB or more; have the program open it as a file")
	}
	// A run could else change it for those after it, through /dev/stdin.
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_WRITE|unix.F_SEAL_SHRINK|unix.F_SEAL_GROW|unix.F_SEAL_SEAL); err != nil {
		return nil, fmt.Errorf("store the standard input: %w", err)
	}
	return in, nil
}

// Empty reports whether there was no input.
func (in *Input) Empty() bool {
	info, err := in.file.Stat()
	return err == nil && info.Size() == 0
}

// Open returns the input, read-only and with an offset of its own.
func (in *Input) Open() (*os.File, error) { return os.Open(fmt.Sprint("/proc/self/fd/", in.file.Fd())) }

// How much of a stream is kept, from its start and from its end.
const headSize, tailSize = 1 << 20, 16 << 10

// A Stream is a run's output, in bounded memory.
type Stream struct {
	Head, Tail []byte
	sum        hash.Hash
	echo       io.Writer // nil for none
}

func (s *Stream) Write(data []byte) (int, error) {
	if s.echo != nil {
		_, _ = s.echo.Write(data) // a reader that has gone must not change the run
	}
	s.sum.Write(data)
	s.Head = append(s.Head, data[:min(len(data), headSize-len(s.Head))]...)
	s.Tail = append(s.Tail, data...)
	if len(s.Tail) > tailSize {
		s.Tail = s.Tail[:copy(s.Tail, s.Tail[len(s.Tail)-tailSize:])]
	}
	return len(data), nil
}

// Sum returns the SHA-256 of the whole stream.
func (s *Stream) Sum() string { return hex.EncodeToString(s.sum.Sum(nil)) }

// A Trial is a run that has ended.
type Trial struct {
	*sandbox.Result
	Stdout, Stderr *Stream
	// Records has what each node, or under "" the command, did with the variation's Plan.
	Records map[string]*schedule.Record
}

// A VoidError says that a run is no evidence of anything, for instance because its command could not be started.
type VoidError struct{ *sandbox.Result }

func (e VoidError) Error() string { return e.Problem }

// SharedFiles words a cause of nondeterminism: runs have changed the host's files at these paths, and later runs see that.
func SharedFiles(paths []string) string {
	const most = 5
	paths = slices.Compact(slices.Sorted(slices.Values(paths)))
	return fmt.Sprintf("a run changes %q, which the other runs see; keep such files in the working folder or $TMPDIR, which are a run's own", paths[:min(len(paths), most)])
}

func (v Variation) newTrial() Trial {
	return Trial{Stdout: &Stream{sum: sha256.New(), echo: v.Stdout}, Stderr: &Stream{sum: sha256.New(), echo: v.Stderr}}
}

// A Subject is a command or an experiment that can be run any number of times, also in parallel.
type Subject interface {
	Run(ctx context.Context, v Variation) (Trial, error)
}

// A Variation is how one run differs from its subject.
type Variation struct {
	// Seed, if set, replaces the subject's and turns chaos on.
	Seed *uint64
	// Native is for a command only.
	Native bool
	// Trace is the path at which to save a trace, or "".
	Trace string
	// Plan, if set, gives chaos its plan for each node, and asks for their records.
	Plan func(node string) schedule.Plan
	// Stdout and Stderr, if set, get a copy of the output.
	Stdout, Stderr io.Writer
}

// exchange returns the context for a run of these nodes, and where their records will be.
func (v Variation) exchange(ctx context.Context, nodes ...string) (context.Context, *schedule.Exchange) {
	x := &schedule.Exchange{}
	if v.Plan == nil {
		return ctx, x
	}
	x.Plans = map[string]schedule.Plan{}
	for _, node := range nodes {
		x.Plans[node] = v.Plan(node)
	}
	return schedule.WithExchange(ctx, x), x
}

// A Command is a subject that has its output captured.
type Command struct {
	sandbox.Command
	Input *Input
}

// Run implements [Subject].
func (c Command) Run(ctx context.Context, v Variation) (t Trial, err error) {
	if v.Seed != nil {
		c.Seed, c.Chaos = v.Seed, true
	}
	if v.Native {
		c.Native, c.Chaos = true, false
	}
	if v.Trace != "" {
		file, createErr := os.Create(v.Trace)
		if createErr != nil {
			return t, createErr
		}
		c.Trace = file
		defer func() { err = errors.Join(err, file.Close()) }()
	}
	stdin, err := c.Input.Open()
	if err != nil {
		return t, err
	}
	defer stdin.Close()
	t = v.newTrial()
	c.Stdin, c.Stdout, c.Stderr = stdin, t.Stdout, t.Stderr
	ctx, exchange := v.exchange(ctx, "")
	if t.Result, err = c.Command.Run(ctx); err == nil && (t.Ending == sandbox.NotFound || t.Ending == sandbox.NotExecutable) {
		err = VoidError{t.Result}
	}
	t.Records = exchange.Records
	return t, err
}
