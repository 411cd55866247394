package profile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAnEditedProfileIsReadOrItsMistakeNamed(t *testing.T) {
	const fits = `"fits": {"read": {"w": 2}}`
	for text, want := range map[string]string{
		"\ufeff{\"version\": 1,\r\n" + fits + "}":     "",
		"{\"version\": 1,\n// by hand\n" + fits + "}": "line 2: JSON has no comments",
		"{\"version\": 1,\n" + fits + " # by hand\n}": "line 2: JSON has no comments",
		"{\"version\": 1,\n" + fits + ",\n}":          "line 3: invalid character",
	} {
		path := filepath.Join(t.TempDir(), "profile.json")
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
		if p, err := Load(path); (p.Fits["read"].W == 2) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, %v; want %q", text, p, err, want)
		}
	}
}
