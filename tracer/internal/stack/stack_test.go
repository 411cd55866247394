package stack

import (
	"os/exec"
	"testing"
)

const (
	stopped   = "inlined (in inlined), inner (in inner), "
	fromMain  = ", main (in main)"
	wholeCall = stopped + "outer (calls inner)" + fromMain
)

func TestC(t *testing.T) {
	for name, command := range map[string]string{
		"PIE":         "gcc -O2 -g -pie -fPIE",
		"DWARF 4":     "gcc -O2 -gdwarf-4 -no-pie",
		"unoptimised": "gcc -O0 -g",
		"static":      "gcc -O2 -g -static",
	} {
		t.Run(name, func(t *testing.T) {
			program := build(t, command+" -pthread chain.c -o $OUT")
			expect(t, program, "call", wholeCall)
			expect(t, program, "thread", stopped+"outer (calls inner)")
			expect(t, program, "signal", stopped+"handler (in handler), fault (in fault), outer (calls fault)"+fromMain)
			expect(t, program, "null", stopped+"handler (in handler), no file, outer (calls nowhere)"+fromMain)
			expect(t, program, "assert", "fail (in fail), outer (calls fail)"+fromMain)
			expect(t, program, "generated", stopped+"no file, generated (in generated), outer (calls generated)"+fromMain)
		})
	}
}

func TestCPlusPlus(t *testing.T) {
	for _, flags := range []string{"-O0", "-O2 -static"} {
		program := build(t, "g++ -g -pthread chain.cc -o $OUT "+flags)
		expect(t, program, "", "bank::Account::check (in check), bank::Account::deposit<int> (in deposit), bank::work (in work)")
	}
}

func TestRust(t *testing.T) {
	if _, err := exec.LookPath("rustc"); err != nil {
		t.Skip("rustc is not installed")
	}
	program := build(t, "rustc -O -g chain.rs -o $OUT")
	expect(t, program, "", "chain::inlined (in inlined), chain::inner (in inner), chain::outer (in outer)")
	program = build(t, "rustc -O -Csymbol-mangling-version=v0 -Cstrip=debuginfo chain.rs -o $OUT")
	expect(t, program, "", "chain::inner, chain::outer")
}

func TestGo(t *testing.T) {
	const stopped, fromMain = "main.inlined (in inlined), main.inner (in inner), ", ", main.main (in main)"
	for name, flags := range map[string]string{"plain": "", "stripped PIE": "-buildmode=pie -ldflags=-s"} {
		t.Run(name, func(t *testing.T) {
			program := build(t, "go build -o $OUT "+flags+" chain.go")
			expect(t, program, "call", stopped+"main.outer (calls inner)"+fromMain)
			expect(t, program, "fault", stopped+"main.fault (in fault), main.outer (calls fault)"+fromMain)
		})
	}
}
