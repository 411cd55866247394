// Package version tells which vtsandbox is running.
package version

import "runtime/debug"

const (
	module  = "github.com/vtsandbox/vtsandbox"
	unknown = "devel"
)

// String returns the version of the vtsandbox module in this program, or "devel" if the build did not record one.
func String() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return unknown
	}
	return within(info)
}

func within(info *debug.BuildInfo) string {
	for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
		if m.Path != module {
			continue
		}
		if m.Replace != nil {
			m = m.Replace
		}
		if m.Version != "" && m.Version != "(devel)" {
			return m.Version
		}
	}
	return unknown
}
