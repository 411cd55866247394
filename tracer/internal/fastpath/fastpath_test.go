package fastpath

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"os"
	"regexp"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
)

func TestTheStubLinks(t *testing.T) {
	if _, err := linkedStub(); err != nil {
		t.Fatal(err)
	}
}

func TestLinkRefusesWhatGuestsLack(t *testing.T) {
	for name, code := range map[string][]byte{
		"a call of the C library": {0xe8, 0x00, 0x10, 0x00, 0x00},
		"a string's address":      {0x48, 0x8d, 0x05, 0x00, 0x10, 0x00, 0x00},
		"a pointer":               {0x48, 0x8b, 0x05, 0x00, 0x10, 0x00, 0x00},
		"a counter":               {0x83, 0x05, 0x00, 0x10, 0x00, 0x00, 0x01},
		"a jump table":            {0xff, 0xe0},
		"a stack protector":       {0x64, 0x48, 0x8b, 0x04, 0x25, 0x28, 0x00, 0x00, 0x00},
		"a vector register":       {0x66, 0x0f, 0xef, 0xc0},
	} {
		if _, err := link(code, nil); err == nil {
			t.Errorf("%s was let through", name)
		}
	}
}

func TestLinkBringsConstantsIn(t *testing.T) {
	load := []byte{0x0f, 0xb7, 0x05, 0x00, 0x10, 0x00, 0x00, 0xc3} // movzwl 0x1000(%rip), %eax; ret
	code, err := link(load, func(offset, size int) []byte { return []byte{byte(offset), byte(offset >> 8), 0xff}[:size] })
	if want := []byte{0x0f, 0xb7, 0x05, 0x01, 0x00, 0x00, 0x00, 0xc3, 0x07, 0x10}; err != nil || !bytes.Equal(code, want) {
		t.Errorf("got % x, %v; want % x", code, err, want)
	}
}

func TestHandlesListsTheStubsCalls(t *testing.T) {
	source, err := os.ReadFile("stub_dispatch.c")
	if err != nil {
		t.Fatal(err)
	}
	for nr := range int32(512) {
		name := seccomp.Name(nr)
		if inStub := regexp.MustCompile(`case __NR_` + regexp.QuoteMeta(name) + `:`).Match(source); inStub != (Handles(nr) || Prepares(nr)) {
			t.Errorf("%s: in the stub %v, but not so in Handles or Prepares", name, inStub)
		}
	}
}

// Records are given a sound header, of which a few bytes are then spoilt, since plain noise seldom gets past the first check.
func TestSpoiltRecordsAreReadWithinTheRing(t *testing.T) {
	memory, err := Install(make([]byte, Extension().Size))
	if err != nil {
		t.Fatal(err)
	}
	ring, random := unsafe.Slice((*byte)(unsafe.Pointer(&memory.shared.ring)), len(memory.shared.ring)), rand.New(rand.NewPCG(1, 2))
	const header, size = 96, 96 + 8
	read, refused := 0, 0
	for range 20_000 {
		memory.Give(&Grant{})
		for at := 0; at < 4*size; at += size {
			clear(ring[at : at+size])
			binary.NativeEndian.PutUint16(ring[at:], unix.SYS_STAT)
			binary.NativeEndian.PutUint32(ring[at+4:], 4)
			binary.NativeEndian.PutUint32(ring[at+20:], size)
			copy(ring[at+header:], "path")
			ring[at+random.IntN(size)] = byte(random.Uint32())
		}
		head := (*uint64)(unsafe.Pointer(&memory.shared.head))
		if *head = 4 * size; random.IntN(4) == 0 {
			*head = random.Uint64() >> random.IntN(64)
		}
		for {
			r, err := memory.Next()
			if err != nil {
				refused++
			}
			if r == nil {
				break
			}
			if read++; !Handles(r.Nr) || len(r.Path)+len(r.Data) > 8 || memory.drained > *head {
				t.Fatalf("read %+v", r)
			}
		}
	}
	if read == 0 || refused == 0 {
		t.Errorf("%d were read, and %d refused", read, refused)
	}
}
