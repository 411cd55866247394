package machine

// MayUsePerf reports whether the processor may be chosen to count instructions.
// The guests must then stay on one kind of core.
func (s *Settings) MayUsePerf() bool { return s.Clock == "instructions" && s.Counter != emulated }
