package iosync

import (
	"math/bits"
	"sync"
	"time"
)

// A Monitor knows how many measured operations are under way on each of the host's
// devices, for all the nodes of a run. The zero value is ready, for any goroutine.
type Monitor struct {
	mutex   sync.Mutex
	devices map[string]*load
}

type load struct {
	count int
	since time.Time
	// share is the time so far, with each stretch divided by the number under way in it.
	share time.Duration
}

func (m *Monitor) change(device string, by int) (now time.Time, share time.Duration) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if m.devices == nil {
		m.devices = map[string]*load{}
	}
	l := m.devices[device]
	if l == nil {
		l = &load{}
		m.devices[device] = l
	}
	now = time.Now()
	if l.count > 0 {
		l.share += now.Sub(l.since) / time.Duration(l.count)
	}
	l.count, l.since = l.count+by, now
	return now, l.share
}

// A Timing is how long an operation really took, and that over the number that were under way on its device.
type Timing struct{ Real, Share time.Duration }

// Begin notes the start of an operation, and returns the function that notes its end.
func (m *Monitor) Begin(device string) (end func() Timing) {
	began, before := m.change(device, 1)
	return func() Timing {
		ended, after := m.change(device, -1)
		return Timing{ended.Sub(began), after - before}
	}
}

// Correct returns how long an operation would have taken on a device of the node's
// own. It reports false if that needed a fit for its kind, and the profile has none.
func (d *Disk) Correct(kind string, bytes int64, t Timing) (alone time.Duration, fitted bool) {
	fit, fitted := d.spec.fits[kind]
	switch shared := t.Share < t.Real*19/20; {
	case !shared || !d.spec.corrected:
		alone, fitted = t.Real, true
	case fitted:
		alone = min(fit.Apply(t.Share), t.Real)
	default:
		alone = t.Share
	}
	key := Measurement{Kind: kind, Bytes: 1 << bits.Len64(uint64(bytes)) >> 1}
	if d.usage.measurements == nil {
		d.usage.measurements = map[Measurement]*Measurement{}
	}
	m := d.usage.measurements[key]
	if m == nil {
		m = new(key)
		d.usage.measurements[key] = m
	}
	m.Count++
	m.RealSeconds, m.ShareSeconds, m.ChargedSeconds = m.RealSeconds+t.Real.Seconds(), m.ShareSeconds+t.Share.Seconds(), m.ChargedSeconds+alone.Seconds()
	return alone, fitted
}
