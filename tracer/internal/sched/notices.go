package sched

import (
	"slices"

	"github.com/vtsandbox/vtsandbox/internal/output/trace"
)

// notices is what a node has to tell its user: warnings, and the reasons why the run may not repeat.
type notices struct {
	causes []string
	warned map[string]bool
	warn   func(message string)
	note   func(text string) // in the trace
}

func newNotices(config Config) notices {
	return notices{warned: map[string]bool{}, warn: config.Warn, note: func(text string) {
		config.Recorder.Record(&trace.Event{Kind: trace.Note, Time: config.Clock.Elapsed(), Data: []byte(text)})
	}}
}

// Unrepeatable records a reason why another run might differ from this one.
func (n *notices) Unrepeatable(cause string) {
	const most = 50
	if len(n.causes) < most && !slices.Contains(n.causes, cause) {
		n.causes = append(n.causes, cause)
		n.note(cause)
	}
}

// Causes returns the reasons given to Unrepeatable.
func (n *notices) Causes() []string { return n.causes }

// WarnOnce passes a warning on, unless it has been given before.
func (n *notices) WarnOnce(message string) {
	if !n.warned[message] {
		n.warned[message] = true
		n.warn(message)
	}
}
