// Package dilation has the record of a time dilation factor that the scheduler, the reports and the Go API share.
package dilation

import "time"

// A Dilation is a time dilation factor, and the time from the start at which it came into force.
type Dilation struct {
	Virtual, Real time.Duration
	TDF           float64
}
