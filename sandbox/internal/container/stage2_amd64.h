static inline int trap_counter(void) { return prctl(PR_SET_TSC, PR_TSC_SIGSEGV, 0, 0, 0); }

// Stops for the supervisor, which finds the listener's number in %rax. A system
// call could not pass it on, since nobody would be there to answer the trap.
static inline void hand_over(long listener) { __asm__ volatile("int3" : : "a"(listener) : "memory"); }

// syscall; ret. The gate is the address of the second.
static const unsigned char gate_code[] = {0x0f, 0x05, 0xc3};
#define GATE_OFFSET 2

// Makes a system call with a copy of that code. It returns a negative errno, and steps over the red zone.
static inline long call_at(const void *code, long nr, long a, long b, long c) {
  __asm__ volatile("sub $128, %%rsp; call *%4; add $128, %%rsp" : "+a"(nr) : "D"(a), "S"(b), "d"(c), "r"(code) : "rcx", "r11", "cc", "memory");
  return nr;
}
