package iosync

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/series"
)

// Usage is what a disk has done, as the reports give it. docs/disks.md describes it.
type Usage struct {
	Disk         string `json:"disk"`
	BytesRead    int64  `json:"bytes_read"`
	BytesWritten int64  `json:"bytes_written"`
	Reads        int64  `json:"reads"`
	Writes       int64  `json:"writes"`
	Flushes      int64  `json:"flushes"`
	Failures     int64  `json:"failures"`
	// WaitSeconds is the sum over all requests, which may overlap.
	WaitSeconds float64 `json:"wait_seconds"`

	// The series start at time 0, and end after the last request.
	IntervalSeconds float64   `json:"interval_seconds"`
	ReadSeries      []float64 `json:"read_series"`
	WriteSeries     []float64 `json:"write_series"`
	WaitSeries      []float64 `json:"wait_series"`

	Measurements []Measurement `json:"measurements,omitempty"`
}

// A Measurement sums up the measured operations of one kind and one size.
type Measurement struct {
	Kind string `json:"kind"`
	// Bytes is the power of two that their sizes were rounded down to, or 0.
	Bytes int64 `json:"bytes"`
	Count int64 `json:"count"`
	// These are sums: of their real times, of those over the number under way, and of what they were charged.
	RealSeconds    float64 `json:"real_seconds"`
	ShareSeconds   float64 `json:"share_seconds"`
	ChargedSeconds float64 `json:"charged_seconds"`
}

type usage struct {
	bytes, requests [Flush + 1]int64
	failures        int64
	wait            float64
	series          series.Series[sample]
	measurements    map[Measurement]*Measurement // by kind and size alone
}

type sample struct{ read, written, wait float64 }

func (s sample) Merged(next sample) sample {
	return sample{s.read + next.read, s.written + next.written, s.wait + next.wait}
}

// spread shares a sample out over a stretch of time.
func (u *usage) spread(from, until time.Duration, whole sample) {
	until = max(until, from+1)
	u.series.At(until - 1) // which settles the interval
	for at, interval := from, u.series.Interval(); at < until; {
		next := min((at/interval+1)*interval, until)
		if next <= at { // at the end of time
			return
		}
		share, s := float64(next-at)/float64(until-from), u.series.At(at)
		*s, at = s.Merged(sample{whole.read * share, whole.written * share, whole.wait * share}), next
	}
}

func (u *usage) waited(from, until time.Duration) {
	u.wait += (until - from).Seconds()
	u.spread(from, until, sample{wait: (until - from).Seconds()})
}

func (u *usage) served(r Request, asked, transferring, done time.Duration) {
	u.waited(asked, done)
	if r.Failure != 0 {
		return
	}
	u.requests[r.Kind]++
	u.bytes[r.Kind] += r.Bytes
	if r.Kind == Read {
		u.spread(transferring, done, sample{read: float64(r.Bytes)})
	} else {
		u.spread(transferring, done, sample{written: float64(r.Bytes)})
	}
}

// Usage describes a run that has come so far.
func (d *Disk) Usage(elapsed time.Duration) *Usage {
	u := &d.usage
	interval := max(series.IntervalFor(elapsed), u.series.Interval())
	r := &Usage{
		Disk: cmp.Or(d.spec.text, "none"), BytesRead: u.bytes[Read], BytesWritten: u.bytes[Write] + u.bytes[Flush],
		Reads: u.requests[Read], Writes: u.requests[Write], Flushes: u.requests[Flush], Failures: u.failures, WaitSeconds: u.wait,
		IntervalSeconds: interval.Seconds(), ReadSeries: []float64{}, WriteSeries: []float64{}, WaitSeries: []float64{},
	}
	for _, s := range u.series.Every(interval, elapsed) {
		r.ReadSeries, r.WriteSeries = append(r.ReadSeries, math.Round(s.read)), append(r.WriteSeries, math.Round(s.written))
		r.WaitSeries = append(r.WaitSeries, math.Round(s.wait*1e9)/1e9)
	}
	for m := range maps.Values(u.measurements) {
		r.Measurements = append(r.Measurements, *m)
	}
	slices.SortFunc(r.Measurements, func(a, b Measurement) int { return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Bytes, b.Bytes)) })
	return r
}
