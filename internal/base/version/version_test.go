package version

import (
	"runtime/debug"
	"testing"
)

func TestVersionIsFoundInAnyBuild(t *testing.T) {
	other := debug.Module{Path: "example.com/other", Version: "v9.0.0"}
	replacedBy := func(m debug.Module) []*debug.Module {
		return []*debug.Module{{Path: module, Version: "v1.2.3", Replace: &m}}
	}
	for name, c := range map[string]struct {
		info debug.BuildInfo
		want string
	}{
		"main":        {debug.BuildInfo{Main: debug.Module{Path: module, Version: "v1.2.3"}}, "v1.2.3"},
		"not stamped": {debug.BuildInfo{Main: debug.Module{Path: module, Version: "(devel)"}}, "devel"},
		"dependency":  {debug.BuildInfo{Main: other, Deps: []*debug.Module{&other, {Path: module, Version: "v1.2.3"}}}, "v1.2.3"},
		"fork":        {debug.BuildInfo{Main: other, Deps: replacedBy(debug.Module{Path: "example.com/fork", Version: "v1.3.0"})}, "v1.3.0"},
		"folder":      {debug.BuildInfo{Main: other, Deps: replacedBy(debug.Module{Path: "../vtsandbox"})}, "devel"},
		"absent":      {debug.BuildInfo{Main: other}, "devel"},
	} {
		if got := within(&c.info); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
