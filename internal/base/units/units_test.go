package units

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"
)

// expect compares each result, as it prints, or else the start of its error.
func expect[T any](t *testing.T, parse func(string) (T, error), values, mistakes map[string]string) {
	t.Helper()
	for text, want := range values {
		if got, err := parse(text); err != nil || fmt.Sprint(got) != want {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
	for text, want := range mistakes {
		if got, err := parse(text); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want the error %s", text, got, err, want)
		}
	}
}

func TestTime(t *testing.T) {
	expect(t, Time, map[string]string{
		"0": "0s", "1.5ms": "1.5ms", "1h30m": "1h30m0s", "1 h 30 min": "1h30m0s", "5 ms": "5ms", "2sec": "2s", ".5S": "500ms",
		"-2s": "-2s", "+2s": "2s", "3us": "3µs", "3\u00b5s": "3µs", "3\u03bcs": "3µs", "7ns": "7ns",
		"2d": "48h0m0s", "1.5 Days": "36h0m0s", "-1day 12h": "-36h0m0s", "0.1d1ns": "2h24m0.000000001s", "106751d": "2562024h0m0s",
	}, map[string]string{
		"5": "needs a unit, as in 5s or 5ms", "1h30": "must be a number with a unit", "1 5s": "must be", "1,5s": "must be", "": "must be",
		"5mss": `has the unknown unit "mss"; did you mean "ms"?`, "2y": `has the unknown unit "y"; use ns`, "9999999h": "must be at most 100 years",
		"106752d": "must be at most", "106751d24h": "must be at most", "d": "must be",
	})
}

func TestRate(t *testing.T) {
	const both = "is ambiguous; write 100Mbit for bits or 100MB/s for bytes a second"
	expect(t, Rate, map[string]string{
		"100Mbit": "1e+08", "100mbit": "1e+08", "100 Mbps": "1e+08", "100mbps": "1e+08", "100Mbit/s": "1e+08", "100Mb/s": "1e+08", "100 Mbits/sec": "1e+08",
		"1.1Mbit": "1.1e+06", "12.5MB/s": "1e+08", "1kB/s": "8000", "1KiB/s": "8192", "1 bytes/s": "8", "9600bps": "9600", "1e3bit": "1000",
		"2Gbit": "2e+09", "1Tbit": "1e+12", "Unlimited": "0",
	}, map[string]string{
		"100M": both, "100MB": both, "100Mb": both, "100mb/s": both, "100MBps": both, "100MBPS": both, "100MB/S": both,
		"100": "needs a unit", "0": "would carry nothing; write down: true", "0Mbit": "would carry nothing", "1e-999bit": "would carry nothing",
		"-1Mbit": "must be a positive", "1e999bit": "must be", "NaN": "must be", "1,000kbit": "must be",
		"1Mbti": `has the unknown unit "Mbti"; did you mean "Mbit"?`, "1Mbit/h": "has the unknown unit",
	})
}

func TestShares(t *testing.T) {
	expect(t, Percent, map[string]string{"0": "0", "0.1%": "0.001", "100 %": "1"},
		map[string]string{"0.01": "needs a % sign; write 0.01% or 1%", "5": "needs a % sign; write 5%", "0,1%": "must be"})
	expect(t, Skew, map[string]string{"0": "0", "100ppm": "0.0001", "-1%": "-0.01", "+5 PPB": "5e-09"},
		map[string]string{"100": "needs a unit", "1pmm": `has the unknown unit "pmm"; did you mean "ppm"?`})
}

func TestAmounts(t *testing.T) {
	expect(t, Size, map[string]string{"1500": "1500", "1500 bytes": "1500", "1.5kB": "1500", "8KiB": "8192"},
		map[string]string{"0": "must be", "1.5": "must be", "9k": "has the unknown unit", "9kb": "has the unknown unit", "1e30": "must be"})
	expect(t, Count, map[string]string{"2": "2", "2.0": "2"}, map[string]string{"2.5": "must be", "2.000": "must be", ".0": "must be"})
	expect(t, Packets, map[string]string{"100": "100", "100 packets": "100", "1 packet": "1", "010": "10"},
		map[string]string{"0": "must be", "64kB": "must be a whole number of packets", "1.5": "must be"})
}

func TestWords(t *testing.T) {
	expect(t, Bool, map[string]string{"True": "true", "yes": "true", "ON": "true", "off": "false", "No": "false"}, map[string]string{"ture": "must be"})
	expect(t, Word("drop-tail", "red"), map[string]string{"DropTail": "drop-tail", "drop_tail": "drop-tail", "RED": "red"},
		map[string]string{"rde": `is unknown; did you mean "red"?`, "drop-tale": `is unknown; did you mean "drop-tail"?`, "fifo": "is unknown; use drop-tail or red"})
	expect(t, Signal, map[string]string{"HUP": "hangup", "sigterm": "terminated", "9": "killed"},
		map[string]string{"SIGTREM": `is no signal; did you mean "SIGTERM"?`, "0": "must be", "65": "must be"})
	expect(t, Address, map[string]string{"10.0.0.1": "10.0.0.1/24", "10.0.0.1/8": "10.0.0.1/8", "FD00::1": "fd00::1/64"},
		map[string]string{"10.0.0": "must be an IP", "10.0.0.1/33": "must have a prefix length from 0 to 32", "fd00::1%eth0": "must not have a zone"})
}

func TestFormats(t *testing.T) {
	for _, pair := range [][2]string{
		{FormatTime(time.Hour), "1h"}, {FormatTime(90 * time.Minute), "1h30m"}, {FormatTime(70 * time.Second), "1m10s"}, {FormatTime(0), "0s"},
		{FormatRate(1.5e6), "1.5 Mbit/s"}, {FormatRate(0.5), "0.5 bit/s"}, {FormatRate(0), "unlimited"}, {FormatPercent(0.07), "7%"},
	} {
		if pair[0] != pair[1] {
			t.Errorf("got %s, want %s", pair[0], pair[1])
		}
	}
}

func FuzzValuesSurviveFormatting(f *testing.F) {
	for _, seed := range []string{"1h 30min", "-1.5µs", "12.5MB/s", "1e3 Kibit", "0.1%", "100ppm", "9kB", "SIGTERM", "fd00::1/64", "@1.5", "250M"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if d, err := Time(text); err == nil {
			if again, err := Time(FormatTime(d)); again != d {
				t.Errorf("%v became %v, %v", d, again, err)
			}
		}
		if rate, err := Rate(text); err == nil && rate > 1e-100 && rate < 1e90 {
			if again, err := Rate(FormatRate(rate)); math.Abs(again-rate) > rate*1e-10 {
				t.Errorf("%v became %v, %v", rate, again, err)
			}
		}
		for _, parse := range []func(string) (float64, error){Rate, Percent, Skew} {
			if value, err := parse(text); err == nil && (math.IsNaN(value) || math.IsInf(value, 0)) {
				t.Errorf("got %v", value)
			}
		}
		for _, parse := range []func(string) (int, error){Size, Packets, Count} {
			if n, err := parse(text); err == nil && n < 1 {
				t.Errorf("got %d", n)
			}
		}
		if signal, err := Signal(text); err == nil && (signal < 1 || signal > LastSignal) {
			t.Errorf("got signal %d", signal)
		}
		if address, err := Address(text); err == nil && !address.IsValid() {
			t.Errorf("got %v", address)
		}
	})
}
