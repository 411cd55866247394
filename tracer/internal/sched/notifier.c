// A ptrace stop is announced by SIGCHLD alone, and no descriptor polls for it.
// This handler turns the signal into a counter and an eventfd. It is in C
// because os/signal would cost two more thread wake-ups for every stop.

#include "notifier.h"

#include <errno.h>
#include <signal.h>
#include <sys/eventfd.h>

unsigned vts_child_signals;
int vts_sleepers[VTS_MAX_CORES];
int vts_cores;

static struct sigaction previous;

static void ring(int sig, siginfo_t *info, void *context) {
  int saved_errno = errno;
  __atomic_fetch_add(&vts_child_signals, 1, __ATOMIC_SEQ_CST);
  int cores = __atomic_load_n(&vts_cores, __ATOMIC_SEQ_CST);
  for (int i = 0; i < cores; i++) {
    int fd = __atomic_exchange_n(&vts_sleepers[i], 0, __ATOMIC_SEQ_CST);
    if (fd)
      eventfd_write(fd, 1);
  }
  if (info->si_code != CLD_TRAPPED && (previous.sa_flags & SA_SIGINFO) && previous.sa_handler != SIG_DFL &&
      previous.sa_handler != SIG_IGN)
    previous.sa_sigaction(sig, info, context);
  errno = saved_errno;
}

int vts_install_notifier(void) {
  struct sigaction action = {.sa_sigaction = ring, .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART};
  sigfillset(&action.sa_mask);
  return sigaction(SIGCHLD, &action, &previous);
}
