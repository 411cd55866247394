// Package series keeps values over the time of a run, in bounded memory.
package series

import "time"

// Finest is the step with which a series starts. It doubles whenever the series has grown too long.
const Finest = time.Millisecond

// A Sample is what a series holds for one step.
type Sample[T any] interface {
	// Merged returns the sample for two steps together.
	Merged(next T) T
}

// A Series starts at time 0. The zero value is empty.
type Series[T Sample[T]] struct {
	Samples   []T
	Doublings uint
}

// At returns the sample for a time, to be added to.
func (s *Series[T]) At(at time.Duration) *T {
	if i := int(at / Finest >> s.Doublings); i < len(s.Samples) {
		return &s.Samples[i]
	}
	return s.extend(at)
}

func (s *Series[T]) extend(at time.Duration) *T {
	const longest = 1024
	for at/s.Interval() >= longest {
		s.coarsen()
	}
	last := int(at / s.Interval())
	s.Samples = append(s.Samples, make([]T, max(last+1-len(s.Samples), 0))...)
	return &s.Samples[last]
}

// coarsen doubles the step, in place.
func (s *Series[T]) coarsen() {
	var none T
	for i, sample := range s.Samples {
		if i%2 == 0 {
			s.Samples[i/2] = none
		}
		s.Samples[i/2] = s.Samples[i/2].Merged(sample)
	}
	s.Samples = s.Samples[:(len(s.Samples)+1)/2]
	s.Doublings++
}

// Interval returns the finest step that the series can still give.
func (s *Series[T]) Interval() time.Duration { return Finest << s.Doublings }

// Every returns the samples up to the last one or to a time, in steps that must be a multiple of Interval.
func (s *Series[T]) Every(interval, until time.Duration) []T {
	each := int(interval / s.Interval())
	merged := make([]T, min((len(s.Samples)+each-1)/each, int(until/interval)+1))
	for i, sample := range s.Samples[:min(len(s.Samples), each*len(merged))] {
		merged[i/each] = merged[i/each].Merged(sample)
	}
	return merged
}

// IntervalFor returns the step in which to report a run of this length.
func IntervalFor(elapsed time.Duration) time.Duration {
	const mostSteps = 256
	interval := Finest
	for elapsed/interval >= mostSteps {
		interval *= 2
	}
	return interval
}
