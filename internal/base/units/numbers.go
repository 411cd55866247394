package units

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"unicode"

	"github.com/vtsandbox/vtsandbox/internal/base/suggest"
)

// A quantity is a decimal number and the unit after it, if any.
type quantity struct {
	digits   string
	exponent int
	unit     string
}

// quantityPattern leaves the unit to isUnit, since a class of all letters is slow to compile.
var quantityPattern = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^([-+]?(?:\d+\.?\d*|\.\d+))(?:[eE]([-+]?\d{1,3}))? *(\D*)$`)
})

// isUnit reports whether text is empty, or has the form of a unit.
func isUnit(text string) bool {
	for i, r := range text {
		if !unicode.IsLetter(r) && (i > 0 || r != '%') && (i == 0 || r != '/' && r != ' ') {
			return false
		}
	}
	return true
}

// longestValue is more than any value needs, and keeps the patterns off long texts.
const longestValue = 64

func splitQuantity(text string) (q quantity, ok bool) {
	if text = strings.TrimSpace(text); len(text) > longestValue {
		return q, false
	}
	parts := quantityPattern().FindStringSubmatch(text)
	if parts == nil || !isUnit(parts[3]) {
		return q, false
	}
	exponent, _ := strconv.Atoi(parts[2])
	q = quantity{digits: parts[1], exponent: exponent, unit: strings.ReplaceAll(parts[3], " ", "")}
	return q, math.Abs(q.scaled(0)) < 1e100
}

// scaled returns the number times a power of ten. It rounds only once, so 1.1M is exactly 1100000.
func (q quantity) scaled(power int) float64 {
	value, _ := strconv.ParseFloat(q.digits+"e"+strconv.Itoa(q.exponent+power), 64)
	return value
}

// String returns the number without its unit.
func (q quantity) String() string { return formatNumber(q.scaled(0)) }

func formatNumber(value float64) string { return strconv.FormatFloat(value, 'g', 12, 64) }

// Percent reads a percentage as a share: 0.1% is 0.001. Only zero needs no sign.
func Percent(text string) (float64, error) {
	q, ok := splitQuantity(text)
	switch {
	case ok && (q.unit == "%" || q.unit == "" && q.scaled(0) == 0):
		return q.scaled(-2), nil
	case ok && q.unit == "" && q.scaled(0) > 0 && q.scaled(0) < 1:
		return 0, fmt.Errorf("needs a %% sign; write %s%% or %s%%", q, formatNumber(q.scaled(2)))
	case ok && q.unit == "":
		return 0, fmt.Errorf("needs a %% sign; write %s%%", q)
	}
	return 0, errors.New("must be a percentage such as 0.1%")
}

// FormatPercent is the reverse of [Percent].
func FormatPercent(share float64) string { return formatNumber(share*100) + "%" }

// Skew reads parts per million or billion, or a percentage, as a share.
func Skew(text string) (float64, error) {
	q, ok := splitQuantity(text)
	power, known := map[string]int{"%": -2, "ppm": -6, "ppb": -9}[strings.ToLower(q.unit)]
	switch {
	case !ok:
		return 0, errors.New("must be a number with a unit, such as 100ppm or -1%")
	case known || q.unit == "" && q.scaled(0) == 0:
		return q.scaled(power), nil
	case q.unit == "":
		return 0, fmt.Errorf("needs a unit; write %sppm or %[1]s%%", q)
	}
	return 0, unknownUnit(q.unit, "ppm", "ppb", "%")
}

// Share reads a plain number such as 1e-6, or a percentage.
func Share(text string) (float64, error) {
	if q, ok := splitQuantity(text); ok && q.unit == "" {
		return q.scaled(0), nil
	} else if !ok || q.unit != "%" {
		return 0, errors.New("must be a share such as 1e-6")
	}
	return Percent(text)
}

// Decibels reads dB or dBi. Only zero needs no unit.
func Decibels(text string) (float64, error) {
	switch q, ok := splitQuantity(text); {
	case !ok:
		return 0, errors.New("must be a number of decibels, such as 3dB")
	case strings.EqualFold(q.unit, "dB") || strings.EqualFold(q.unit, "dBi") || q.unit == "" && q.scaled(0) == 0:
		return q.scaled(0), nil
	case q.unit == "":
		return 0, fmt.Errorf("needs a unit; write %sdB", q)
	default:
		return 0, unknownUnit(q.unit, "dB")
	}
}

func unknownUnit(unit string, known ...string) error {
	return fmt.Errorf("has the unknown unit %q%s", unit, suggest.Hint(unit, known))
}

// Size reads a number of bytes above zero, such as 1500, 1500B, 9kB or 8KiB.
func Size(text string) (int, error) {
	q, ok := splitQuantity(text)
	prefix, unit := cutPrefix(q.unit)
	bytes := prefix.apply(q)
	switch {
	case ok && q.unit != "" && unit != "B" && !isWord(unit, "byte"):
		return 0, unknownUnit(q.unit, "bytes", "B", "kB", "KiB", "MB", "MiB", "GB", "GiB")
	case !ok || bytes < 1 || bytes > 1<<53 || bytes != math.Trunc(bytes):
		return 0, errors.New("must be a whole number of bytes, such as 1500")
	}
	return int(bytes), nil
}

// Packets reads a number of packets above zero, with or without that word.
func Packets(text string) (int, error) {
	q, ok := splitQuantity(text)
	n := q.scaled(0)
	if !ok || n < 1 || n > 1<<53 || n != math.Trunc(n) || q.unit != "" && !isWord(q.unit, "packet") && !isWord(q.unit, "pkt") {
		return 0, errors.New("must be a whole number of packets, at least 1, such as 100")
	}
	return int(n), nil
}

// isWord says whether text is word or its plural, in any case.
func isWord(text, word string) bool {
	return strings.EqualFold(text, word) || strings.EqualFold(text, word+"s")
}

// Index reads a place in a list, counted from 0.
func Index(text string) (int, error) {
	n, err := strconv.Atoi(integerPart(text))
	if err != nil || n < 0 {
		return 0, errors.New("must be a whole number, counted from 0")
	}
	return n, nil
}
