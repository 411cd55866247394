package expand

import (
	"fmt"
	"strconv"
	"testing"

	"pgregory.net/rapid"
)

func TestExpressions(t *testing.T) {
	for text, want := range map[string]string{
		"1 + 2 * 3": "7", "(1 + 2) * 3": "9", "10 - 3 - 2": "5", "-n % 3": "2", "2 * -n": "-8", "010": "10", " word ": "a b", "-7 / 2": "-4",
		"9223372036854775807 + 1": errOverflow.Error(), "99999999999999999999": errOverflow.Error(), "1 % 0": "divides by zero",
		"": "none", "1 +": "none", "(1": "none", "1)": "none", "n n": "none", "2n": "none", "range .": "none",
	} {
		got := "none"
		if e := parseExpression(text); e != nil {
			var err error
			if got, err = e.evaluate(map[string]string{"n": "4", "word": "a b"}); err != nil {
				got = err.Error()
			}
		}
		if got != want {
			t.Errorf("%q gives %q, want %q", text, got, want)
		}
	}
}

func TestAQuotientAndItsRemainderMakeTheDividend(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b := rapid.IntRange(-1e9, 1e9).Draw(t, "a"), rapid.IntRange(1, 1e6).Draw(t, "b")
		got, err := parseExpression(fmt.Sprintf("%d / %d * %[2]d + %[1]d %% %[2]d", a, b)).evaluate(nil)
		if got != strconv.Itoa(a) {
			t.Fatal(got, err)
		}
	})
}

func FuzzExpression(f *testing.F) {
	f.Add("(n + 3) * -2 % 7 / n")
	f.Fuzz(func(t *testing.T, text string) {
		if e := parseExpression(text); e != nil {
			values := map[string]string{"n": "4"}
			plain, _ := e.evaluate(values)
			if enclosed, _ := parseExpression("(" + text + ")").evaluate(values); enclosed != plain {
				t.Errorf("%q is %q, and in parentheses %q", text, plain, enclosed)
			}
		}
	})
}
