package units

import (
	"errors"
	"strings"
	"time"
)

// TimeIn is like [Time], but gives that unit to a bare number.
func TimeIn(unit string) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		q, ok := splitQuantity(text)
		if !ok || q.unit != "" {
			return Time(text)
		}
		one, err := Time("1" + unit)
		if nanoseconds := q.scaled(0) * float64(one); nanoseconds >= 0 && nanoseconds < 1<<62 {
			return time.Duration(nanoseconds + 0.5), err
		}
		return 0, errors.New("must be from 0 to 100 years")
	}
}

var shortPrefixes = strings.NewReplacer("kilo", "k", "kibi", "Ki", "mega", "M", "mebi", "Mi", "giga", "G", "gibi", "Gi", "tera", "T", "tebi", "Ti")

// Bandwidth reads a rate as Shadow writes it: a prefix may be a word, and a bare number counts bits.
func Bandwidth(text string) (float64, error) {
	if q, ok := splitQuantity(text); ok && q.scaled(0) == 0 {
		return 0, errors.New("must be above zero")
	} else if ok && q.unit == "" {
		text += "bit"
	}
	return Rate(shortPrefixes.Replace(text))
}
