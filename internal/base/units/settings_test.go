package units

import (
	"testing"
	"time"
)

func TestStartTime(t *testing.T) {
	for text, want := range map[string]string{
		"2016-02-29T23:59:00+01:00": "2016-02-29T22:59:00Z",
		"2040-07-01":                "2040-07-01T00:00:00Z",
		" 2040-07-01 12:30 ":        "2040-07-01T12:30:00Z",
		"2040-07-01t12:30:05.25z":   "2040-07-01T12:30:05.25Z",
		"2040-07-01T12:00:00+0200":  "2040-07-01T10:00:00Z",
		"2040-07-01 12:00:00.5-03":  "2040-07-01T15:00:00.5Z",
		"2040-07-01 12:00:00 +0530": "2040-07-01T06:30:00Z",
		"2040/07/01 12:00 utc":      "2040-07-01T12:00:00Z",
		"2040-07-01 12:00 EST":      "",
		"@0":                        "1970-01-01T00:00:00Z",
		"@86400.5":                  "1970-01-02T00:00:00.5Z",
		"Now":                       "2030-05-10T08:00:00.000000001Z",
		"+3d":                       "2030-05-13T08:00:00.000000001Z",
		"-36h":                      "2030-05-08T20:00:00.000000001Z",
		"now - 1 day 1µs":           "2030-05-09T07:59:59.999999001Z",
		"3d":                        "",
		"+3":                        "",
		"+3M":                       "",
		"+-3d":                      "",
		"+":                         "",
		"-30000d":                   "",
		"+100000d":                  "",
		"@1h5":                      "",
		"@-1":                       "",
		"@":                         "",
		"0001-01-01":                "",
		"2023-02-29":                "",
		"01/02/2024":                "",
	} {
		parse := StartTime(func() time.Time { return time.Date(2030, 5, 10, 8, 0, 0, 1, time.UTC) })
		got, err := parse(text)
		if (err != nil) != (want == "") || err == nil && got.UTC().Format(time.RFC3339Nano) != want {
			t.Errorf("%q: got %v, %v; want %q", text, got, err, want)
		} else if again, _ := parse(FormatStartTime(got)); err == nil && !again.Equal(got) {
			t.Errorf("%q: %v became %v", text, got, again)
		}
	}
}

func TestDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"1h30m": 90 * time.Minute, "1.5 ms": 1500 * time.Microsecond, "2d": 48 * time.Hour, "1 day": 24 * time.Hour, "90 sec": 90 * time.Second, "1 000ms": time.Second,
		"5": 0, "0s": 0, "-1s": 0, "soon": 0, "9999999h": 0,
	} {
		if got, err := Duration(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
}
