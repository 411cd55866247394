package syscalls

import (
	"bytes"
	"debug/elf"
	"io"
	"os"
	"slices"

	"github.com/vtsandbox/vtsandbox/tracer/internal/sched"
)

// LeakSanitizer stops a program's threads with ptrace, which cannot work here, and then makes the program
// fail. It reads its options from /proc/self/environ, so we turn it off there, and the environment stays as it is.

const leakOptions = "LSAN_OPTIONS="

// environ is given the kernel's content of that file for the subject, which may be nil.
func (c call) environ(content []byte, subject *sched.Thread) []byte {
	if subject == nil || subject.Process != c.t.Process || !c.calledByLeakSanitizer() {
		return content
	}
	const off = "detect_leaks=0"
	var options []byte
	variables := slices.DeleteFunc(bytes.SplitAfter(content, []byte{0}), func(variable []byte) bool {
		given, isOptions := bytes.CutPrefix(variable, []byte(leakOptions))
		if isOptions {
			options = append(bytes.TrimSuffix(slices.Clone(given), []byte{0}), ':')
		}
		return isOptions
	})
	if !bytes.Contains(content, []byte(off)) {
		c.node.WarnOnce("LeakSanitizer cannot work in the sandbox, so leaks are not looked for; the other checks of a sanitizer stay on. " +
			"Set " + leakOptions + off + " to be spared this notice")
	}
	return slices.Concat([]byte(leakOptions), options, []byte(off+"\x00"), bytes.Join(variables, nil))
}

// calledByLeakSanitizer looks for the name of its variable in the file that has made the call, which may be stripped.
func (c call) calledByLeakSanitizer() bool {
	for _, m := range c.t.TID.Mappings() {
		if m.Path != "" && (m.Start <= c.t.CallSite() && c.t.CallSite() < m.End) {
			return hasConstant(c.t.TID.Path("root"+m.Path), leakOptions[:len(leakOptions)-1]+"\x00")
		}
	}
	return false
}

func hasConstant(name, text string) (found bool) {
	const largest = 256 << 20
	defer func() { _ = recover() }() // debug/elf is not hardened against malformed files
	file, err := os.Open(name)
	if err != nil {
		return false
	}
	defer file.Close()
	object, err := elf.NewFile(file)
	if err != nil || object.Section(".rodata") == nil {
		return false
	}
	constants, _ := io.ReadAll(io.LimitReader(object.Section(".rodata").Open(), largest))
	return bytes.Contains(constants, []byte(text))
}
