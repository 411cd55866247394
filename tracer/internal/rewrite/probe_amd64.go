package rewrite

/*
#define _GNU_SOURCE
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static void faulted(int sig) { syscall(SYS_exit, 0); }

static int read_counter(void *unused) {
  struct sigaction action = {.sa_handler = faulted};
  sigset_t others;
  sigfillset(&others);
  sigdelset(&others, SIGSEGV);
  sigaction(SIGSEGV, &action, 0);
  sigprocmask(SIG_SETMASK, &others, 0);
  if (prctl(PR_SET_TSC, PR_TSC_SIGSEGV, 0, 0, 0) == 0)
    __asm__ volatile("rdtsc" ::: "eax", "edx");
  return 1;
}

// The child shares our memory but not our handlers, and we stand still until it has exited.
static int counter_faults(void) {
  static char stack[64 << 10] __attribute__((aligned(64)));
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  int status = 1, child = clone(read_counter, stack + sizeof stack, CLONE_VM | CLONE_VFORK, 0);
  if (child > 0)
    waitpid(child, &status, __WALL);
  pthread_sigmask(SIG_SETMASK, &before, 0);
  return status == 0;
}
*/
import "C"

import "sync"

// CounterFaults reports whether PR_SET_TSC works on this machine, by trying it.
var CounterFaults = sync.OnceValue(func() bool { return C.counter_faults() != 0 })
