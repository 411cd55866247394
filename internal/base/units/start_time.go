package units

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// LastStart is the latest time that a wall clock may start at or be stepped to.
var LastStart = time.Date(2230, 1, 1, 0, 0, 0, 0, time.UTC)

// StartTime returns a parser of a date, or of an offset such as +3d. It calls now only for a text that needs the real date.
func StartTime(now func() time.Time) func(string) (time.Time, error) {
	return func(text string) (time.Time, error) {
		t, err := instant(strings.TrimSpace(text), now)
		if err == nil && (t.Unix() < 0 || t.After(LastStart)) {
			return time.Time{}, fmt.Errorf("is not between 1970 and %d", LastStart.Year())
		}
		return t, err
	}
}

// FormatStartTime is the reverse of [StartTime], to the nanosecond.
func FormatStartTime(t time.Time) string {
	return strings.TrimSuffix(t.UTC().Format(time.RFC3339Nano), "T00:00:00Z")
}

func instant(text string, now func() time.Time) (time.Time, error) {
	offset := text
	if len(text) >= 3 && strings.EqualFold(text[:3], "now") {
		if offset = strings.TrimSpace(text[3:]); offset == "" {
			return now(), nil
		}
	}
	if strings.HasPrefix(offset, "+") || strings.HasPrefix(offset, "-") {
		if strings.HasSuffix(offset, "M") {
			return time.Time{}, errors.New("is ambiguous; write m for minutes, and months as days, such as +90d")
		}
		d, err := Time(offset[:1] + strings.TrimSpace(offset[1:]))
		return now().Add(d), err
	}
	if seconds, ok := strings.CutPrefix(text, "@"); ok && strings.Trim(seconds, "0123456789.") == "" {
		if d, err := time.ParseDuration(seconds + "s"); err == nil {
			return time.Unix(0, int64(d)), nil
		}
	}
	if t, ok := date(text); ok {
		return t, nil
	}
	if d, err := Time(text); err == nil && d > 0 {
		return time.Time{}, fmt.Errorf("needs a sign; write +%s or -%[1]s", strings.ReplaceAll(text, " ", ""))
	}
	return time.Time{}, errors.New("must be a time such as 2035-01-01T12:00:00Z, a date such as 2035-01-01, @SECONDS since 1970, now, or an offset from now such as +3d")
}

// date takes RFC 3339 and the forms near it that programs print. The year comes first, so none is ambiguous.
func date(text string) (time.Time, bool) {
	text = strings.Replace(strings.ReplaceAll(strings.ToUpper(text), "/", "-"), " ", "T", 1)
	if t, err := time.Parse(time.DateOnly, text); err == nil {
		return t, true
	}
	for _, clock := range []string{"T15:04:05", "T15:04"} {
		for _, zone := range []string{"", "Z07:00", "Z0700", "Z07", " Z07:00", " Z0700", " UTC"} {
			if t, err := time.Parse(time.DateOnly+clock+zone, text); err == nil {
				return t, true
			}
		}
	}
	return time.Time{}, false
}
