package tracer

import "github.com/vtsandbox/vtsandbox/tracer/internal/emulator"

// UseEmulator has instructions counted by the emulator: one by one if finely is set, else by the block.
func UseEmulator(timing *Timing, finely bool) error {
	found, err := emulator.Find(finely)
	if err == nil {
		timing.Emulator, timing.Counter = found, nil
	}
	return err
}
