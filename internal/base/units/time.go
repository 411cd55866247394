package units

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"
	"sync"
	"time"
)

var (
	timePattern = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[-+]?(?:(?:\d+\.?\d*|\.\d+) *\pL+ *)+$`) })
	timePart    = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`([\d.]+) *(\pL+)`) })

	// timeUnits gives each spelling the one that package time knows, or d. Micro has two letters in Unicode.
	timeUnits = map[string]string{
		"ns": "ns", "nsec": "ns", "nanosecond": "ns", "nanoseconds": "ns",
		"us": "us", "usec": "us", "microsecond": "us", "microseconds": "us", "\u00b5s": "us", "\u03bcs": "us",
		"ms": "ms", "msec": "ms", "millisecond": "ms", "milliseconds": "ms",
		"s": "s", "sec": "s", "secs": "s", "second": "s", "seconds": "s",
		"m": "m", "min": "m", "mins": "m", "minute": "m", "minutes": "m",
		"h": "h", "hr": "h", "hrs": "h", "hour": "h", "hours": "h",
		"d": "d", "day": "d", "days": "d",
	}
)

// Time reads a length of time of either sign, such as 1.5ms, 5 min or 1d12h. Only zero needs no unit, and a day is 24 hours.
func Time(text string) (time.Duration, error) {
	text = strings.TrimSpace(text)
	if d, err := time.ParseDuration(text); err == nil {
		return d, nil // without compiling the patterns
	}
	if q, ok := splitQuantity(text); ok && q.unit == "" && q.scaled(0) == 0 {
		return 0, nil
	} else if ok && q.unit == "" {
		return 0, fmt.Errorf("needs a unit, as in %ss or %[1]sms", q)
	}
	if len(text) > longestValue || !timePattern().MatchString(text) {
		return 0, errors.New("must be a number with a unit (ns, us, ms, s, m, h or d), such as 1.5ms or 1h30m")
	}
	var sum time.Duration
	for _, part := range timePart().FindAllStringSubmatch(text, -1) {
		unit, times := timeUnits[strings.ToLower(part[2])], time.Duration(1)
		switch unit {
		case "":
			return 0, unknownUnit(part[2], "ns", "us", "ms", "s", "sec", "seconds", "m", "min", "minutes", "h", "hours", "d", "days")
		case "d":
			unit, times = "h", 24
		}
		d, err := time.ParseDuration(part[1] + unit)
		if err != nil || d > (math.MaxInt64-sum)/times {
			return 0, errors.New("must be at most 100 years")
		}
		sum += d * times
	}
	if text[0] == '-' {
		return -sum, nil
	}
	return sum, nil
}

// FormatTime is the reverse of [Time]. It writes 1h where package time writes 1h0m0s.
func FormatTime(d time.Duration) string {
	text := d.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}
