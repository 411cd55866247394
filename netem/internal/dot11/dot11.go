// Package dot11 is the timing and the error rates of IEEE 802.11a.
package dot11

import (
	"math"
	"time"
)

// The standard's intervals and limits.
const (
	Slot = 9 * time.Microsecond
	SIFS = 16 * time.Microsecond
	DIFS = SIFS + 2*Slot
	// EIFS takes DIFS's place after a frame that could not be read, which another station may yet acknowledge.
	EIFS = SIFS + 44*time.Microsecond + DIFS
	// AckTimeout is how long after its frame a station gives up on the start of an acknowledgement.
	AckTimeout = SIFS + Slot + 25*time.Microsecond
	// Sensing is how long it takes to notice a transmission.
	Sensing = 4 * time.Microsecond

	CWMin, CWMax = 15, 1023
	Attempts     = 7

	// Overhead is the bytes of a data frame around its packet: the MAC header, LLC/SNAP and the checksum.
	Overhead = 24 + 8 + 4
	AckSize  = 14
)

// A Mode is a modulation and a code rate.
type Mode struct {
	megabits int
	// An uncoded bit is wrong with the chance scale × erfc(√(SNR / energy)).
	scale, energy float64
	code          *code
}

// A code is the convolutional one, punctured so that a period has so many data bits. Its paths
// at the free distance and at each one beyond that have the given numbers of wrong data bits.
type code struct {
	period, distance int
	wrong            []float64
}

var (
	half          = &code{1, 10, []float64{36, 0, 211, 0, 1404, 0, 11633, 0, 77433, 0, 502690}}
	twoThirds     = &code{2, 6, []float64{3, 70, 285, 1276, 6160, 27128, 117019}}
	threeQuarters = &code{3, 5, []float64{42, 201, 1492, 10469, 62935, 379644, 2253373}}

	modes = []Mode{
		{6, 0.5, 1, half}, {9, 0.5, 1, threeQuarters}, {12, 0.5, 2, half}, {18, 0.5, 2, threeQuarters},
		{24, 3.0 / 8, 10, half}, {36, 3.0 / 8, 10, threeQuarters}, {48, 7.0 / 24, 42, twoThirds}, {54, 7.0 / 24, 42, threeQuarters},
	}
)

// ModeOf returns the fastest mode that does not exceed a rate in bits a second, or else the slowest mode.
func ModeOf(rate float64) *Mode {
	i := len(modes) - 1
	for i > 0 && float64(modes[i].megabits)*1e6 > rate {
		i--
	}
	return &modes[i]
}

// Ack returns the mode that answers this one: the fastest of the mandatory three that is no faster.
func (m *Mode) Ack() *Mode {
	for _, mandatory := range [...]int{24, 12} {
		if m.megabits >= mandatory {
			return ModeOf(float64(mandatory) * 1e6)
		}
	}
	return &modes[0]
}

// Airtime returns how long a frame of so many bytes lasts, with its preamble.
func (m *Mode) Airtime(bytes int) time.Duration {
	const preamble, symbol, serviceAndTail = 20 * time.Microsecond, 4 * time.Microsecond, 16 + 6
	perSymbol := 4 * m.megabits
	return preamble + symbol*time.Duration((8*bytes+serviceAndTail+perSymbol-1)/perSymbol)
}

// BitErrorRate returns the bit error rate after decoding, for a signal-to-noise ratio in decibels.
// It is the union bound for hard decisions, as in Pei and Henderson's validation of 802.11 error models (2010).
func (m *Mode) BitErrorRate(snr float64) float64 {
	p := m.scale * math.Erfc(math.Sqrt(math.Pow(10, snr/10)/m.energy))
	d := math.Sqrt(4 * p * (1 - p))
	var sum float64
	for i, wrong := range m.code.wrong {
		sum += float64(wrong * math.Pow(d, float64(m.code.distance+i)))
	}
	return min(sum/float64(2*m.code.period), 0.5)
}

// Survival returns the chance that a frame of so many bytes has no wrong bit.
func Survival(ber float64, bytes int) float64 { return math.Pow(1-ber, float64(8*bytes)) }
