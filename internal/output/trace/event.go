// Package trace records what the guests of a run did, in virtual time, and
// reads, prints and compares such records. docs/traces.md gives the file format.
package trace

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"
	"time"
)

// Kind says what an [Event] is, and so what its fields mean.
type Kind uint8

// The numbers are part of the file format. Checksums are CRC-32C.
const (
	Switch   Kind = 1  // Thread gets the processor.
	Call     Kind = 2  // Thread makes the trapped call Code with Args. Data is its path, if it has one.
	Return   Kind = 3  // Thread's call ends with the result Value.
	Pass     Kind = 4  // Thread's call is left to Linux.
	Park     Kind = 5  // Thread waits.
	Signal   Kind = 6  // Thread receives signal Code.
	Spawn    Kind = 7  // Thread creates thread Value, in process Code.
	Exec     Kind = 8  // Thread starts the program named by Data.
	Exit     Kind = 9  // Process Thread ends with the wait status Value.
	Output   Kind = 10 // Thread writes Data out of the sandbox, to descriptor Code.
	Emulated Kind = 11 // Thread is given Value, by the instruction or other source named by Data.
	Wrote    Kind = 12 // Thread writes data with the checksum Value to descriptor Code, inside the sandbox.
	Input    Kind = 13 // Thread reads from descriptor Code the file named by Data, or a stream, with the checksum Value.

	// The digest leaves out these, which depend on whether there is a trace or are about the run.
	Result Kind = 128 // Linux ends the call that was left to it with Value. Code is the checksum of what it read; Data, its start.
	Note   Kind = 129 // Data is a reason why the run may not repeat.
	End    Kind = 130 // Data is a Summary, as JSON. Nothing follows.
	Story  Kind = 131 // Data is a Mark, as JSON. These come just before the End.
)

// An Event is one step of a run.
type Event struct {
	Kind   Kind
	Time   time.Duration // since the run began
	Thread int           // as the guest numbers it
	Code   int32
	Value  int64
	Args   []uint64
	Data   []byte
}

func (e *Event) equal(other *Event) bool {
	return e.Kind == other.Kind && e.Time == other.Time && e.Thread == other.Thread && e.Code == other.Code &&
		e.Value == other.Value && slices.Equal(e.Args, other.Args) && bytes.Equal(e.Data, other.Data)
}

const (
	magic = "vtsandbox trace\n"
	// Version changes when an older reader would misread the file. New kinds of event do not change it.
	Version = 1
)

// A Header says what was run.
type Header struct {
	Version int      `json:"version"`
	Command []string `json:"command"`
	// Settings holds the flags that bear on the run, and its working folder.
	Settings map[string]string `json:"settings"`
	// Environment holds a hash of each variable, since values may be secret.
	Environment map[string]string `json:"environment"`
	// Calls is keyed by system call number, so that any machine can print the trace.
	Calls map[int32]Signature `json:"calls"`
}

// A Signature says how to print a call.
type Signature struct {
	Name string `json:"name"`
	// Arguments has a letter for each: d int, o octal, u unsigned, x pointer, s the path.
	Arguments string `json:"arguments"`
}

// A Mark is a part of the explanation of a failure: what became of a thread at some time, or between two.
type Mark struct {
	Name   string        `json:"name"`
	Thread int           `json:"thread"`
	From   time.Duration `json:"from_ns"`
	To     time.Duration `json:"to_ns"`
	Text   string        `json:"text"`
}

// markOf returns the mark of a [Story] event. A damaged one is empty.
func markOf(e *Event) (m Mark) {
	if json.Unmarshal(e.Data, &m) != nil || m.From < 0 || m.To < m.From {
		return Mark{}
	}
	return m
}

// HashVariable returns the name of a NAME=VALUE, and its hash. That is cut short, so that a password cannot be confirmed from it.
func HashVariable(variable string) (name, hash string) {
	name, _, _ = strings.Cut(variable, "=")
	sum := sha256.Sum256([]byte(variable))
	return name, hex.EncodeToString(sum[:2])
}

// A Summary says how the run ended.
type Summary struct {
	Ending string `json:"ending"`
	Status int    `json:"exit_status"`
	Digest string `json:"digest"`
}
