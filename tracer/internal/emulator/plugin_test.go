package emulator

import (
	"os"
	"strings"
	"testing"
)

// The static QEMU is not built by the tests, so nothing else would notice an import that it lacks.
func TestTheStaticLoaderProvidesEveryImport(t *testing.T) {
	loader, err := os.ReadFile("../../../scripts/qemu/static-loader.c")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range imports {
		if !strings.Contains(string(loader), "VTS_IMPORT("+name+")") {
			t.Errorf("it lacks %s", name)
		}
	}
}
