package explore

import (
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

// A Group is the seeds that fail in the same way, with one schedule that stands for them all.
type Group struct {
	Seeds []uint64
	// Seed is the one among them with the shortest schedule, from which the rest comes.
	Seed       uint64
	Ending     sandbox.Ending
	ExitStatus int
	// Records has each node's decisions after shrinking, and Digest is that of the run that made them.
	Records     map[string]*schedule.Record
	Digest      string
	Preemptions int
	Explanation string
	// Counter is what counted the instructions, under that clock.
	Counter sandbox.Counter
	// Schedule is the path of its file, or "" if that could not be written.
	Schedule string

	symptom symptom
	wall    time.Duration
}

// A symptom is the way in which a run has failed.
type symptom struct {
	ending  sandbox.Ending
	status  int
	message string
}

var (
	// complaint matches the line in which a runtime or a test framework says what has failed.
	complaint = regexp.MustCompile(`(?m)^.*(?:[Aa]ssertion.* failed|panic:|panicked at|fatal error|FAIL(?:ED|:) |^ERROR: |\wError\b|Exception\b|terminate called|Sanitizer|double free).*`)
	// number also matches a source file with its line, so that this can be kept.
	number = regexp.MustCompile(`(\.[a-z]+:\d+)|0x[0-9a-fA-F]+|\d[\d.]*`)
)

// symptomOf ignores the numbers in a message, since addresses, threads and counts vary with the schedule.
func symptomOf(t trial.Trial) symptom {
	const searched = 64 << 10
	s := symptom{ending: t.Ending, status: t.Status}
	if t.Ending != sandbox.Exited {
		return s
	}
	var line []byte
	for _, stream := range []*trial.Stream{t.Stderr, t.Stdout} {
		for _, text := range [][]byte{stream.Head[:min(len(stream.Head), searched)], stream.Tail} {
			if line == nil {
				line = complaint.Find(text)
			}
		}
	}
	s.message = fmt.Sprintf("%s\n%s", t.Problem, number.ReplaceAll(line, []byte("$1")))
	return s
}

// join adds a failing seed to its group. Beyond a bound on those, messages no longer count, for a program may give another each time.
func (o *Outcome) join(seed uint64, t trial.Trial) *Group {
	const most = 20
	own := symptomOf(t)
	i := slices.IndexFunc(o.Groups, func(g *Group) bool { return g.symptom == own })
	if i < 0 && len(o.Groups) >= most {
		i = slices.IndexFunc(o.Groups, func(g *Group) bool { return g.Ending == t.Ending && g.ExitStatus == t.Status })
	}
	if i < 0 {
		i, o.Groups = len(o.Groups), append(o.Groups, &Group{Ending: t.Ending, ExitStatus: t.Status, symptom: own})
	}
	g := o.Groups[i]
	g.Seeds = append(g.Seeds, seed)
	length, shortest := countDecisions(t.Records), countDecisions(g.Records)
	if len(g.Seeds) == 1 || g.symptom == own && (length < shortest || length == shortest && seed < g.Seed) {
		g.Seed, g.Records, g.Digest, g.Counter, g.wall = seed, t.Records, t.Digest, t.Counter, t.Wall
	}
	return g
}

func countDecisions(records map[string]*schedule.Record) (count int) {
	for _, r := range records {
		count += len(r.Decisions)
	}
	return count
}
