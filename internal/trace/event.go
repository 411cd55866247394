// Package trace records what the guests of a run did, in virtual time.
package trace

import "time"

// Kind says what an [Event] is, and so what its fields mean.
type Kind uint8

// The numbers are part of the file format.
const (
	Switch   Kind = 1  // Thread gets the processor.
	Call     Kind = 2  // Thread makes the trapped call Code with Args. Data is its path, if it has one.
	Return   Kind = 3  // Thread's call ends with the result Value.
	Pass     Kind = 4  // Thread's call is left to Linux.
	Park     Kind = 5  // Thread waits, in its call or in a loop.
	Signal   Kind = 6  // Thread receives signal Code.
	Spawn    Kind = 7  // Thread creates thread Value, in process Code.
	Exec     Kind = 8  // Thread starts the program named by Data.
	Exit     Kind = 9  // Process Thread ends with the wait status Value.
	Output   Kind = 10 // Thread writes Data out of the sandbox, to descriptor Code.
	Emulated Kind = 11 // Thread runs the instruction named by Data, which gives Value.
	Wrote    Kind = 12 // Thread writes data with the CRC-32C Value to descriptor Code, inside the sandbox.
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
