// Package units reads the values that people type in flags and in experiment files.
//
// An error says what is wrong and how to mend it. It reads on from the name and
// the text of the value, which the caller puts in front.
package units

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/suggest"
)

// OneOf returns a parser of the choices, in any case.
func OneOf(choices ...string) func(string) (string, error) {
	return func(text string) (string, error) {
		for _, choice := range choices {
			if strings.EqualFold(text, choice) {
				return choice, nil
			}
		}
		return "", fmt.Errorf("must be %s", suggest.List(choices))
	}
}

// Path reads the name of a file or folder.
func Path(text string) (string, error) {
	if text == "" {
		return "", errors.New("must not be empty")
	}
	return text, nil
}

// integerPart takes 2.0 for 2, as programs write it. It leaves 2.000 alone, which may mean two thousand.
func integerPart(text string) string {
	text = strings.TrimSpace(text)
	if whole, fraction, _ := strings.Cut(text, "."); fraction == "0" || fraction == "00" {
		return whole
	}
	return text
}

// Seed reads any unsigned 64-bit number.
func Seed(text string) (uint64, error) {
	seed, err := strconv.ParseUint(integerPart(text), 10, 64)
	if err != nil {
		return 0, errors.New("must be a whole number from 0 to 2^64-1")
	}
	return seed, nil
}

// Count reads a whole number above zero.
func Count(text string) (int, error) {
	n, err := strconv.Atoi(integerPart(text))
	if err != nil || n < 1 {
		return 0, errors.New("must be a whole number, at least 1")
	}
	return n, nil
}

// Factor reads a time dilation factor.
func Factor(text string) (float64, error) {
	factor, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || math.IsNaN(factor) || factor <= 0 {
		return 0, errors.New("must be a positive number such as 4 or 0.1, or auto")
	}
	return factor, nil
}

// Speed reads instructions a second. It takes a small m as M: nobody means a thousandth of an instruction.
func Speed(text string) (float64, error) {
	number, scale := strings.ToUpper(strings.TrimSpace(text)), 1.0
	if end := len(number) - 1; end > 0 && strings.Contains("KMGT", number[end:]) {
		number, scale = number[:end], math.Pow(1000, float64(1+strings.Index("KMGT", number[end:])))
	}
	speed, err := Factor(number)
	if err != nil {
		return 0, errors.New("must be instructions per second, such as 250M or 3G")
	}
	return speed * scale, nil
}

// Duration reads a flag's [Time], which is above zero and may have spaces anywhere.
func Duration(text string) (time.Duration, error) {
	d, err := Time(strings.ReplaceAll(text, " ", ""))
	if err != nil || d <= 0 {
		return 0, errors.New("must be a positive number with a unit (ns, us, ms, s, m, h or d), such as 90s or 1h30m")
	}
	return d, nil
}
