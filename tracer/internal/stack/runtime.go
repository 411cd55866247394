package stack

import (
	"path"
	"slices"
	"strings"
)

// This file tells a language's runtime and standard library from the program, by names alone.

func hasPrefixIn(name, prefixes string) bool {
	for prefix := range strings.FieldsSeq(prefixes) {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}

func isIn(name, words string) bool { return slices.Contains(strings.Fields(words), name) }

func isRuntimeLibrary(file string) bool {
	return strings.HasSuffix(file, "/x86_64-linux-musl/libc.so") || hasPrefixIn(path.Base(file), `
		libc.so libc-2. libc.musl- ld-linux ld-musl- ld-2. libpthread.so libpthread-2. libm.so libm-2. libdl.so libdl-2. librt.so librt-2.
		libstdc++.so libc++.so libc++abi.so libgcc_s.so libunwind.so libatomic.so libgomp.so libstd- memfd:vtsandbox`)
}

func isRuntimeSource(file string) bool {
	return hasPrefixIn(file, "/usr/include/ /usr/lib/gcc/ /rustc/ /rust/deps/ library/std/ library/core/ library/alloc/") ||
		strings.Contains(file, "/include/c++/") || strings.Contains(file, "/rustlib/src/rust/library/") ||
		strings.Contains(file, "/libstdc++-v3/") || strings.Contains(file, "/libgcc/")
}

// mayBeLibcSource allows for distributions, which build with relative paths or in a folder with the library's name.
func mayBeLibcSource(file string) bool {
	return !path.IsAbs(file) || strings.Contains(file, "musl") || strings.Contains(file, "glibc")
}

// isRuntimeFunction takes a demangled name. Where the source is known it says more than a name that a program could have too.
func isRuntimeFunction(name string, hasSource bool) bool {
	if hasPrefixIn(name, "__libc_ __pthread_ __cxa_ __gxx_ __gnu_cxx:: __cxxabiv1:: __rust _cgo_ x_cgo_ _Unwind_ _dl_ _IO_") ||
		isIn(name, "_start _start_c abort libc_start_main_stage2") {
		return true
	}
	return !hasSource && (hasPrefixIn(strings.TrimLeft(name, "<&"), "std:: core:: alloc:: __") ||
		isIn(name, "execute_native_thread_routine rust_begin_unwind rust_panic exit crosscall1 crosscall2 threadentry"))
}

// isGoStandard reports whether a file or function is in Go's standard library, by what comes before the first of the separators.
func isGoStandard(name, separators string) bool {
	end := strings.IndexAny(name, separators)
	return end > 0 && isIn(name[:end], `
		archive bufio bytes cmp compress container context crypto database debug embed encoding errors expvar flag fmt go hash html image
		index internal io iter log maps math mime net os path plugin reflect regexp runtime simd slices sort strconv strings structs sync
		syscall testing text time unicode unique vendor weak`)
}
