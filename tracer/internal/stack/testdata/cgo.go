package main

/*
#include <signal.h>
__attribute__((noinline)) int stop(void) { return raise(SIGUSR2) + 1; } // in stop
*/
import "C"

func init() { viaC = callC }

func callC() {
	C.stop() // in callC
}
