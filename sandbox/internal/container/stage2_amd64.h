static inline int trap_counter(void) { return prctl(PR_SET_TSC, PR_TSC_SIGSEGV, 0, 0, 0); }

// Stops for the supervisor, which finds the listener's number in %rax. A system
// call could not pass it on, since nobody would be there to answer the trap.
static inline void hand_over(long listener) { __asm__ volatile("int3" : : "a"(listener) : "memory"); }
