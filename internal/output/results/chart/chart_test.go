package chart

import (
	"strings"
	"testing"
)

func TestTicksAreRound(t *testing.T) {
	for _, c := range []struct {
		axis Axis
		want string
	}{
		{TimeAxis(30), "0 5 10 15 20 25 30 s"},
		{TimeAxis(4.2), "0 1 2 3 4 s"},
		{TimeAxis(0.3), "0 50 100 150 200 250 300 ms"},
		{TimeAxis(0), "0 0.2 0.4 0.6 0.8 1 s"},
		{TimeAxis(3600), "0 1000 2000 3000 s"},
		{ValueAxis(9.4e8, 1, BitsPerSecond), "0 0.2 0.4 0.6 0.8 1 Gbit/s"},
		{ValueAxis(1e7, 1, BitsPerSecond), "0 2 4 6 8 10 Mbit/s"},
		{ValueAxis(1.01e7, 1, BitsPerSecond), "0 5 10 15 Mbit/s"},
		{ValueAxis(2, 1, Bytes), "0 1 2 B"},
		{ValueAxis(0, 1, Bytes), "0 1 B"},
	} {
		var words []string
		for _, tick := range c.axis.Ticks {
			words = append(words, tick.Label)
		}
		if got := strings.Join(append(words, c.axis.Unit), " "); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestTextAndPaths(t *testing.T) {
	x, y := TimeAxis(10), ValueAxis(4, 1, Bytes)
	for _, c := range [][2]string{
		{Seconds.Format(0), "0 s"},
		{Seconds.Format(0.0001), "100 µs"},
		{Seconds.Format(3600), "3600 s"},
		{BitsPerSecond.Format(1544000), "1.54 Mbit/s"},
		{BitsPerSecond.Format(999999), "1 Mbit/s"},
		{Count(999), "999"},
		{Count(1234567), "1,234,567"},
		{Steps(x, y, nil), ""},
		{Steps(x, y, []Step{{0, 1}, {1, 1}, {5, 4}, {8, 0}}), "M0 75H50V0H80V100H100"},
		{Rules(x, []float64{1, 1.001, 12}), "M10 0V100M100 0V100"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
