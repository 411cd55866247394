package tracer

import "github.com/vtsandbox/vtsandbox/tracer/internal/emulator"

// UseEmulator has instructions counted by the emulator: one by one if finely is set, else by the block.
func UseEmulator(timing *Timing, finely bool) error { return UseEmulatorIn(timing, "", finely) }

// UseEmulatorIn is [UseEmulator] for guests whose root file system is that folder, or the host's if it is "".
// It may start a process to try the emulator, and so must not be called while nodes run.
func UseEmulatorIn(timing *Timing, root string, finely bool) error {
	found, err := emulator.Find(root, finely)
	if err == nil {
		timing.Emulator, timing.Counter = found, nil
	}
	return err
}
