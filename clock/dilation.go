package clock

import "time"

// A Dilation is a time dilation factor, and the time from the start at which it came into force.
type Dilation struct {
	Virtual, Real time.Duration
	TDF           float64
}
