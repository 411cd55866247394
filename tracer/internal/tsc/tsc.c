#define _GNU_SOURCE
#include <errno.h>
#include <signal.h>
#include <sys/prctl.h>

static struct sigaction previous;

// A fault that was not the counter's comes again, and is then passed on.
static void handle(int sig, siginfo_t *info, void *context) {
  int saved_errno = errno, mode = 0;
  int repeats = info->si_code == SI_KERNEL && prctl(PR_GET_TSC, &mode, 0, 0, 0) == 0 && mode == PR_TSC_SIGSEGV &&
                prctl(PR_SET_TSC, PR_TSC_ENABLE, 0, 0, 0) == 0;
  errno = saved_errno;
  if (!repeats)
    previous.sa_sigaction(sig, info, context);
}

static int has_handler(const struct sigaction *action) {
  return action->sa_handler != SIG_DFL && action->sa_handler != SIG_IGN;
}

int vts_handle_counter_faults(void) {
  struct sigaction action;
  if (sigaction(SIGSEGV, 0, &previous) || !has_handler(&previous) || !(previous.sa_flags & SA_SIGINFO))
    return -1;
  // Go's handlers block every signal, and some read the clock, as the profiler's does. A fault that is blocked kills the process.
  for (int sig = 1; sig < NSIG; sig++)
    if (sigaction(sig, 0, &action) == 0 && has_handler(&action) && sigismember(&action.sa_mask, SIGSEGV)) {
      sigdelset(&action.sa_mask, SIGSEGV);
      if (sig == SIGSEGV) {
        action.sa_sigaction = handle;
        action.sa_flags |= SA_NODEFER;
      }
      if (sigaction(sig, &action, 0))
        return -1;
    }
  return sigaction(SIGSEGV, 0, &action) || action.sa_sigaction != handle;
}
