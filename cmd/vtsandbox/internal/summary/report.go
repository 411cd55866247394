// Package summary writes what the commands tell scripts and CI: the JSON report of exec, and JUnit XML.
package summary

import (
	"encoding/json"
	"io"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/output/results"
	"github.com/vtsandbox/vtsandbox/iosync"
	"github.com/vtsandbox/vtsandbox/sandbox"
)

// Version changes when a field changes its meaning or goes away. Fields may be added within a version.
const Version = 1

// A Report is described in docs/exec.md.
type Report struct {
	Version int      `json:"version"`
	Command []string `json:"command"`
	Clock   string   `json:"clock"`
	Seed    uint64   `json:"seed"`
	Chaos   bool     `json:"chaos"`
	// The rest of the clock's settings and results, where they apply.
	CPUSpeed     float64            `json:"cpu_speed,omitempty"`
	Counter      string             `json:"counter,omitempty"`
	Instructions uint64             `json:"instructions,omitempty"`
	TDFHistory   results.TDFHistory `json:"tdf_history,omitempty"`
	StartTime    time.Time          `json:"start_time"`

	Ending     string   `json:"ending"`
	ExitStatus int      `json:"exit_status"`
	Problem    string   `json:"problem,omitempty"`
	Threads    []string `json:"threads,omitempty"`
	Starved    bool     `json:"starved,omitempty"`

	Disk *iosync.Usage `json:"disk,omitempty"`

	VirtualSeconds      float64  `json:"virtual_seconds"`
	WallSeconds         float64  `json:"wall_seconds"`
	Digest              string   `json:"digest"`
	Repeatable          bool     `json:"repeatable"`
	UnrepeatableBecause []string `json:"unrepeatable_because"`
}

// Of describes the run of a command whose clock, seed and start time are set.
func Of(c *sandbox.Command, r *sandbox.Result) Report {
	return Report{
		CPUSpeed: c.CPUSpeed, Counter: string(r.Counter), Instructions: r.Instructions, TDFHistory: r.Dilations, Disk: r.Disk,
		Version: Version, Command: c.Args, Clock: string(c.Clock), Seed: *c.Seed, Chaos: c.Chaos, StartTime: c.StartTime.UTC(),
		Ending: string(r.Ending), ExitStatus: r.Status, Problem: r.Problem, Threads: r.Threads, Starved: r.Starved,
		VirtualSeconds: r.Virtual.Seconds(), WallSeconds: r.Wall.Seconds(), Digest: r.Digest,
		Repeatable: len(r.Unrepeatable) == 0, UnrepeatableBecause: append([]string{}, r.Unrepeatable...),
	}
}

// Write writes any of vtsandbox's JSON documents.
func Write(w io.Writer, document any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(document)
}
