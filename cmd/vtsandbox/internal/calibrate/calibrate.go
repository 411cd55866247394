// Package calibrate finds out how this host's devices slow down when nodes share them.
package calibrate

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/vtsandbox/vtsandbox/cmd/vtsandbox/internal/trial"
	"github.com/vtsandbox/vtsandbox/internal/config/profile"
	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

// DiskWork makes every kind of operation on a disk, in several sizes.
const DiskWork = `for size in 64K 256K 1M 4M; do
  dd if=/dev/zero of=file bs=$size count=4 oflag=direct && dd if=file of=/dev/null bs=$size iflag=direct &&
  dd if=/dev/zero of=file bs=$size count=4 conv=fsync && dd if=file of=/dev/null bs=$size || exit
done 2>&1; rm file`

// A Plan says what to run, on one node and then on more at once.
type Plan struct {
	Work sandbox.Process
	// Folder is on the disk that is to be measured, and is what the working folders start as.
	Folder      string
	MostNodes   int
	WallTimeout time.Duration
	// Done is called after each of the Runs.
	Done func()
}

// A Point is the mean of one kind and size of operation, in seconds: alone, and on several nodes at once.
type Point struct {
	Kind               string
	Bytes              int64
	Alone, Real, Share float64
}

// Runs returns the number of nodes in each run. Runs with one node are interleaved with the others, as a disk's speed drifts.
func (p Plan) Runs() (runs []int) {
	for nodes := 2; nodes < 2*p.MostNodes; nodes *= 2 {
		runs = append(runs, 1, min(nodes, p.MostNodes))
	}
	return append(runs, 1)
}

type class struct {
	kind  string
	bytes int64
}

// Measure returns the points at which operations overlapped.
func (p Plan) Measure(ctx context.Context) ([]Point, error) {
	var shared []Point
	alone := map[class][]float64{}
	for _, nodes := range p.Runs() {
		points, err := p.run(ctx, nodes)
		if err != nil {
			return nil, err
		}
		for _, point := range points {
			if key := (class{point.Kind, point.Bytes}); nodes == 1 {
				alone[key] = append(alone[key], point.Real)
			} else if point.Share < 0.95*point.Real {
				shared = append(shared, point)
			}
		}
		p.Done()
	}
	for i, point := range shared {
		if times := slices.Sorted(slices.Values(alone[class{point.Kind, point.Bytes}])); len(times) > 0 {
			shared[i].Alone = times[len(times)/2]
		}
	}
	return slices.DeleteFunc(shared, func(point Point) bool { return point.Alone == 0 }), nil
}

func (p Plan) run(ctx context.Context, nodes int) (points []Point, err error) {
	e := sandbox.Experiment{Dir: p.Folder}
	for i := range nodes {
		e.Nodes = append(e.Nodes, sandbox.Node{Name: fmt.Sprint("n", i), Disk: "measured,correct=no", Run: []sandbox.Process{p.Work}})
	}
	out, err := os.MkdirTemp(p.Folder, ".vtsandbox-calibrate-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, results.Remove(out)) }()
	outcome, err := e.Run(ctx, sandbox.Options{Out: out, WallTimeout: p.WallTimeout})
	if err != nil {
		return nil, err
	} else if !outcome.Passed {
		stdout, _ := os.ReadFile(outcome.Processes[0].Stdout)
		stderr, _ := os.ReadFile(outcome.Processes[0].Stderr)
		said := string(stdout) + string(stderr)
		return nil, fmt.Errorf("the workload failed: %s; its output was %q", trial.Complaints(outcome, false)[0], strings.TrimSpace(said[max(len(said)-200, 0):]))
	}
	report, err := results.Folder(out).Load()
	if err != nil {
		return nil, err
	}
	return means(report), nil
}

func means(report *results.Report) (points []Point) {
	var counts []float64
	for _, n := range report.Nodes {
		for _, m := range n.Disk.Measurements {
			i := slices.IndexFunc(points, func(point Point) bool { return point.Kind == m.Kind && point.Bytes == m.Bytes })
			if i < 0 {
				i, points, counts = len(points), append(points, Point{Kind: m.Kind, Bytes: m.Bytes}), append(counts, 0)
			}
			points[i].Real, points[i].Share, counts[i] = points[i].Real+m.RealSeconds, points[i].Share+m.ShareSeconds, counts[i]+float64(m.Count)
		}
	}
	for i := range points {
		points[i].Real, points[i].Share = points[i].Real/counts[i], points[i].Share/counts[i]
	}
	return points
}

// Fit fits a line to the points of one kind of operation, minimizing their relative errors.
func Fit(points []Point) profile.Fit {
	var shares, alones, weights []float64
	for _, p := range points {
		shares, alones, weights = append(shares, p.Share), append(alones, p.Alone), append(weights, 1/(p.Alone*p.Alone))
	}
	// Operations that all take about as long would make the line flat, and so charge any other the same.
	b, w := stat.LinearRegression(shares, alones, weights, false)
	if slices.Max(alones) < 2*slices.Min(alones) || !(w > 0) || b < 0 {
		b, w = stat.LinearRegression(shares, alones, weights, true)
	}
	fit := profile.Fit{W: w, BSeconds: b, Points: len(points)}
	fit.Error = MeanError(points, func(p Point) float64 { return w*p.Share + b })
	return fit
}

// MeanError returns the mean relative error of an estimate of the time that an operation takes alone.
func MeanError(points []Point, estimate func(Point) float64) (mean float64) {
	for _, p := range points {
		mean += math.Abs(estimate(p)-p.Alone) / p.Alone / float64(len(points))
	}
	return mean
}
