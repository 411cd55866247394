package units

import (
	"errors"
	"fmt"
	"math"
	"strings"
)

// A prefix multiplies a unit by a power of 1000, or if it is binary, of 1024.
type prefix struct {
	power  int
	binary bool
}

var prefixLetters = []string{"", "k", "M", "G", "T", "P"}

// cutPrefix takes a small m as M: nobody means a thousandth of a bit.
func cutPrefix(unit string) (p prefix, rest string) {
	for power, letter := range prefixLetters {
		if power > 0 && unit != "" && strings.EqualFold(unit[:1], letter) {
			rest, binary := strings.CutPrefix(unit[1:], "i")
			return prefix{power, binary}, rest
		}
	}
	return p, unit
}

func (p prefix) apply(q quantity) float64 {
	if p.binary {
		return math.Ldexp(q.scaled(0), 10*p.power)
	}
	return q.scaled(3 * p.power)
}

func (p prefix) String() string {
	if p.binary {
		return strings.ToUpper(prefixLetters[p.power]) + "i"
	}
	return prefixLetters[p.power]
}

// ErrZeroRate is in words for a link.
var ErrZeroRate = errors.New("would carry nothing; write down: true to cut the link, or rate: unlimited")

// Rate reads bits a second. It returns zero for "unlimited", and for nothing else.
func Rate(text string) (float64, error) {
	if strings.EqualFold(strings.TrimSpace(text), "unlimited") {
		return 0, nil
	}
	q, ok := splitQuantity(text)
	switch {
	case !ok || q.scaled(0) < 0:
		return 0, errors.New("must be a positive number with a unit, such as 100Mbit or 12.5MB/s, or unlimited")
	case q.scaled(0) == 0:
		return 0, ErrZeroRate
	case q.unit == "":
		return 0, fmt.Errorf("needs a unit, as in %sMbit or %[1]sbit", q)
	}
	p, unit := cutPrefix(q.unit)
	unit, per, _ := strings.Cut(unit, "/")
	perSecond := strings.EqualFold(per, "s") || strings.EqualFold(per, "sec")
	// The case of a lone b tells bits from bytes only if the writer minded case elsewhere.
	small, capital := q.unit == strings.ToLower(q.unit), q.unit == strings.ToUpper(q.unit)
	switch {
	case per != "" && !perSecond:
	case isWord(unit, "bit"), unit == "bps" && per == "", unit == "b" && perSecond && !small:
		return p.apply(q), nil
	case perSecond && (isWord(unit, "byte") || unit == "B" && !capital):
		return 8 * p.apply(q), nil
	case unit == "", strings.EqualFold(unit, "b"), strings.EqualFold(unit, "bps"), isWord(unit, "byte"):
		return 0, fmt.Errorf("is ambiguous; write %s%sbit for bits or %[1]s%[2]sB/s for bytes a second", q, p)
	}
	return 0, unknownUnit(q.unit, "bit", "kbit", "Mbit", "Gbit", "Tbit", "kbps", "Mbps", "Gbps", "kB/s", "MB/s", "GB/s")
}

// FormatRate is the reverse of [Rate], to twelve digits.
func FormatRate(bits float64) string {
	if bits == 0 {
		return "unlimited"
	}
	power := 0
	for ; math.Abs(bits) >= 1000 && !math.IsInf(bits, 0) && power < len(prefixLetters)-1; power++ {
		bits /= 1000
	}
	return formatNumber(bits) + " " + prefixLetters[power] + "bit/s"
}
