package accesses

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
)

const source = `
	.macro function name
	.globl \name
	.type \name, @function
\name:
	.endm
	.text
	function mixed
	lock incl counter(%rip)
	xchg %eax, (%rdi)
	mov %eax, 8(%rsi)
	cmpl $1, counter(%rip)
	mov constant(%rip), %eax
	mov %eax, 8(%rsp)
	mov %fs:16, %rax
	lea 8(%rdi), %rax
	vmovdqu (%rdi), %ymm0
	vzeroupper
	mov 8(%rbp), %eax
	call pthread_mutex_lock@PLT
	call framed
	ret
	.size mixed, . - mixed
	function framed
	push %rbp
	mov %rsp, %rbp
	mov %eax, -8(%rbp)
	pop %rbp
	ret
	.size framed, . - framed
	function holds_data
	mov %eax, (%rdi)
	ret
	.byte 0x06, 0x89, 0x07
	.size holds_data, . - holds_data
	function __internal
	mov %eax, (%rdi)
	lock decl (%rdi)
	ret
	.size __internal, . - __internal
	.protected framed
	.data
counter: .long 0
	.section .rodata
constant: .long 0
	.section .note.GNU-stack, "", @progbits
`

func buildLibrary(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "library.so")
	gcc := exec.Command("gcc", "-shared", "-nostdlib", "-o", path, "-x", "assembler", "-")
	gcc.Stdin = bytes.NewReader([]byte(source))
	if out, err := gcc.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return path
}

func describe(m *Module, names ...string) (sites []string) {
	m.Sites(names, func(*Function) bool { return true }, func(f *Function, s *Site) {
		sites = append(sites, fmt.Sprintf("%s %x atomic=%v writes=%v calls=%v", f.Name, s.Code[0], s.Atomic, s.Writes, s.Calls))
	})
	return sites
}

func TestSitesAreWhereThreadsCanMeet(t *testing.T) {
	path := buildLibrary(t)
	want := []string{
		"mixed f0 atomic=true writes=true calls=false", "mixed 87 atomic=true writes=true calls=false",
		"mixed 89 atomic=false writes=true calls=false", "mixed 83 atomic=false writes=false calls=false",
		"mixed 8b atomic=false writes=false calls=false", "mixed e8 atomic=false writes=true calls=true",
		"__internal f0 atomic=true writes=true calls=false",
	}
	if got := describe(Open(path, path), path); !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

// Breakpoints from another file's code would land inside instructions.
func TestOnlyTheMappedFileIsDecoded(t *testing.T) {
	path, other := buildLibrary(t), buildLibrary(t)
	m := Open(path, path)
	if sites := describe(m, other); sites != nil {
		t.Errorf("another file gave %q", sites)
	}
	if describe(m, other, path) == nil {
		t.Error("its own file gave no sites")
	}
}

func TestDamagedFilesAreSurvived(t *testing.T) {
	whole, err := os.ReadFile(buildLibrary(t))
	if err != nil {
		t.Fatal(err)
	}
	random, functions := rand.New(rand.NewPCG(1, 2)), 0
	for range 3000 {
		data := slices.Clone(whole)
		for range 40 {
			data[random.IntN(len(data))] = byte(random.Uint32())
		}
		m := read(bytes.NewReader(data), "library.so")
		for i := range m.Functions {
			f := &m.Functions[i]
			functions++
			for _, s := range m.decode(f, new(window).read(bytes.NewReader(data), f.Offset, f.Size)) {
				if !bytes.HasPrefix(data[s.Offset:], s.Code) {
					t.Fatalf("the site at %#x is not in the file", s.Offset)
				}
			}
		}
	}
	if functions == 0 {
		t.Error("no damaged file had a function")
	}
}
