package fabric

import (
	"math"
	"testing"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/network/topology"
)

// channel has each of so many hosts as a station.
func channel(hosts int, medium topology.Medium, radio topology.State) *topology.Topology {
	n := network(hosts, 1)
	n.Media, radio.Queue = map[int]topology.Medium{hosts: medium}, 1e6
	for host := range hosts {
		n.Links = append(n.Links, link(host, hosts, radio))
	}
	return n
}

func full(from, to, count int) []send {
	sends := stream(from, to, count, 0)
	for i := range sends {
		sends[i].size = 1500
	}
	return sends
}

func TestALoneStationTakesTheStandardsTime(t *testing.T) {
	const count = 20000
	for rate, microseconds := range map[float64]float64{6e6: 2072 + 44, 9e6: 1388 + 44, 18e6: 704 + 32, 36e6: 364 + 28, 54e6: 248 + 28} {
		arrivals := play(t, New(channel(2, topology.Medium{SNR: 40}, topology.State{Rate: rate})), full(0, 1, count), time.Hour)
		if got, want := arrivals[count-1].arrived.Seconds()/count*1e6, microseconds+16+34+7.5*9; math.Abs(got-want) > 1 {
			t.Errorf("at %g, a frame takes %g µs, want %g", rate, got, want)
		}
	}
}

// Bianchi's model (2000) gives the chance of a collision as the solution of two equations.
func TestCollisionsAreAsBianchiPredicts(t *testing.T) {
	for _, stations := range []int{2, 5, 10} {
		p := 0.0
		for range 1000 {
			var attempts, slots float64
			for stage := range 7 {
				attempts, slots = attempts+math.Pow(p, float64(stage)), slots+math.Pow(p, float64(stage))*float64(int(16)<<stage+1)/2
			}
			p += (1 - math.Pow(1-attempts/slots, float64(stations-1)) - p) / 10
		}
		var sends []send
		for host := range stations {
			sends = append(sends, full(host, (host+1)%stations, 5000)...)
		}
		f := New(channel(stations, topology.Medium{SNR: 40}, topology.State{Rate: 54e6}))
		delivered, collided := float64(len(play(t, f, sends, time.Hour))), 0.0
		for i := range stations {
			collided += float64(f.Traffic(i, 0).Collisions)
		}
		if got := collided / (collided + delivered); math.Abs(got/p-1) > 0.1 {
			t.Errorf("among %d, %g of attempts collide, want %g", stations, got, p)
		}
	}
}

func TestBitErrorsCostAttemptsAndSeldomPackets(t *testing.T) {
	const count, ber = 20000, 5e-5
	f := New(channel(2, topology.Medium{SNR: 40, BER: ber}, topology.State{Rate: 54e6}))
	lost := count - len(play(t, f, full(0, 1, count), time.Hour))
	damaged, fails := 1-math.Pow(1-ber, 8*1536), 1-math.Pow(1-ber, 8*(1536+14))
	again := float64(f.Traffic(0, 0).Retransmissions) / count
	if want := (fails - math.Pow(fails, 7)) / (1 - fails); math.Abs(again/want-1) > 0.03 {
		t.Errorf("%g retransmissions a packet, want %g", again, want)
	}
	if want := count * math.Pow(damaged, 7); math.Abs(float64(lost)-want) > 3*math.Sqrt(want) || f.Traffic(0, 0).Drops[RetryLimit] != uint64(lost) {
		t.Errorf("%d were lost, want %g; the drops are %v", lost, want, f.Traffic(0, 0).Drops)
	}
}

func TestFasterRatesNeedMoreSignal(t *testing.T) {
	// The standard's receiver sensitivities span 17 dB from the slowest rate to the fastest.
	for rate, needs := range map[float64]float64{6e6: 4, 12e6: 7, 24e6: 13.5, 54e6: 22.5} {
		for margin, want := range map[float64]int{-2: 0, 2: 100} {
			n := channel(2, topology.Medium{SNR: needs}, topology.State{Rate: rate, Gain: margin / 2})
			if got := len(play(t, New(n), full(0, 1, 100), time.Hour)); got != want {
				t.Errorf("at %g with %g dB, %d arrive", rate, needs+margin, got)
			}
		}
	}
}
