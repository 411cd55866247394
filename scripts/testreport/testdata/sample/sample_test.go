// Package sample has a test for each way that one can end.
package sample

import (
	"os"
	"strings"
	"testing"
)

func TestPasses(t *testing.T) { t.Log("chatter") }

func TestFails(t *testing.T) {
	t.Log("first line\nsecond line")
	t.Run("inner", func(t *testing.T) { t.Error(strings.Repeat("x", 100_000) + " the end") })
}

func TestLacksHardware(t *testing.T) {
	for _, name := range []string{"a", "b", "c", "d"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			t.Log("before")
			defer t.Log("after")
			t.Skip("no counter: error 2")
		})
	}
}

func TestSkipsForAnotherReason(t *testing.T) { t.Skip("flaky, and no counter") }

func TestSkipsWithoutAReason(t *testing.T) { t.SkipNow() }

func TestExits(t *testing.T) {
	t.Log("last words")
	os.Exit(3)
}
