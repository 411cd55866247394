// Package suggest finds the word that a mistyped one was meant to be.
package suggest

import (
	"fmt"
	"strings"
)

// Nearest returns the choice that is most like word, or "" if none is close. Of equals, it takes the first.
func Nearest(word string, choices []string) (nearest string) {
	const longest = 80
	if len(word) > longest {
		return ""
	}
	word = strings.ToLower(word)
	// A third of the word may be wrong, but never all of it.
	least := min((len(word)+2)/3+1, len(word))
	for _, choice := range choices {
		if max(len(choice)-len(word), len(word)-len(choice)) >= least {
			continue
		}
		if edits := distance(word, strings.ToLower(choice)); edits < least {
			nearest, least = choice, edits
		}
	}
	return nearest
}

// distance counts the bytes to add, drop, change, or swap with a neighbor (optimal string alignment).
func distance(a, b string) int {
	older, last, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, last, row = last, row, older
		row[0] = i + 1
		for j := range len(b) {
			if row[j+1] = 1 + min(last[j], last[j+1], row[j]); a[i] == b[j] {
				row[j+1] = last[j]
			} else if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}

// Hint ends a message about an unknown word: with the nearest choice, or else with all of them if they are few.
func Hint(word string, choices []string) string {
	const few = 20
	if nearest := Nearest(word, choices); nearest != "" {
		return fmt.Sprintf("; did you mean %q?", nearest)
	} else if len(choices) == 0 || len(choices) > few {
		return ""
	}
	return "; use " + List(choices)
}

// List joins choices as "a, b or c".
func List(choices []string) string {
	if last := len(choices) - 1; last > 0 {
		return strings.Join(choices[:last], ", ") + " or " + choices[last]
	}
	return strings.Join(choices, "")
}
