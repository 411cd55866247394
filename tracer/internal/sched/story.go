package sched

import (
	"github.com/vtsandbox/vtsandbox/internal/output/schedule"
	"github.com/vtsandbox/vtsandbox/tracer/internal/tracee"
)

type story struct{}

func (s *story) tell(*Node, *schedule.Record)         {}
func (s *story) stopped(*Thread, int)                 {}
func (s *story) called(*Thread)                       {}
func (s *story) runs(*Thread)                         {}
func (s *story) watches(*Thread, *site) bool          { return false }
func (s *story) visited(*Thread, *site, *tracee.Regs) {}
