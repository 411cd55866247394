// A core waits in the ioctl that receives a notification, or in ppoll. Only a signal
// can end the first, and one that comes just before the call would be lost. So whoever
// wakes a core first spoils the arguments of both calls: Linux refuses to receive into
// a buffer that is not all zeros, and a timeout of zero does not wait. The signal then
// has only to interrupt a call that is under way.
//
// That signal is SIGCHLD, which is also all that announces a ptrace stop. The handler is
// in C because os/signal would cost two more thread wake-ups for every stop.

#define _GNU_SOURCE
#include "notifier.h"

#include <errno.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

unsigned vts_child_signals;
struct vts_notifier vts_notifiers[VTS_MAX_CORES];
int vts_cores;

static struct sigaction previous;
static pid_t self;

static void wake(struct vts_notifier *n) {
  if (!__atomic_load_n(&n->waiting, __ATOMIC_SEQ_CST) || !__atomic_exchange_n(&n->waiting, 0, __ATOMIC_SEQ_CST))
    return;
  // A notification may have been received by now. Its flags are the one field that we never read.
  __atomic_store_n(&n->notification.flags, 1, __ATOMIC_SEQ_CST);
  __atomic_store_n(&n->timeout.tv_sec, 0, __ATOMIC_SEQ_CST);
  __atomic_store_n(&n->timeout.tv_nsec, 0, __ATOMIC_SEQ_CST);
  if (!pthread_equal(n->thread, pthread_self()))
    syscall(SYS_tgkill, self, n->tid, SIGCHLD);
}

void vts_notify(struct vts_notifier *n) {
  __atomic_store_n(&n->notified, 1, __ATOMIC_SEQ_CST);
  wake(n);
}

static void handle(int sig, siginfo_t *info, void *context) {
  if (info->si_code == SI_TKILL) // from wake
    return;
  int saved_errno = errno;
  int cores = __atomic_load_n(&vts_cores, __ATOMIC_SEQ_CST);
  if (info->si_code == SI_TIMER && (unsigned)info->si_value.sival_int < (unsigned)cores) {
    vts_notify(&vts_notifiers[info->si_value.sival_int]);
  } else {
    // Signals merge while they are pending, so this one may stand for any core's.
    __atomic_fetch_add(&vts_child_signals, 1, __ATOMIC_SEQ_CST);
    cores = __atomic_load_n(&vts_cores, __ATOMIC_SEQ_CST);
    for (int i = 0; i < cores; i++)
      wake(&vts_notifiers[i]);
    if (info->si_code != CLD_TRAPPED && (previous.sa_flags & SA_SIGINFO) && previous.sa_handler != SIG_DFL &&
        previous.sa_handler != SIG_IGN)
      previous.sa_sigaction(sig, info, context);
  }
  errno = saved_errno;
}

int vts_install_notifier(void) {
  struct sigaction action = {.sa_sigaction = handle, .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART};
  sigfillset(&action.sa_mask);
  self = getpid();
  return sigaction(SIGCHLD, &action, &previous);
}

int vts_bind_notifier(struct vts_notifier *n) {
  n->thread = pthread_self();
  n->tid = syscall(SYS_gettid);
  // The kernel's struct sigevent. C libraries disagree on the name of its thread id.
  struct {
    union sigval value;
    int signal, notify, tid, padding[11];
  } event = {.value.sival_int = n - vts_notifiers, .signal = SIGCHLD, .notify = SIGEV_THREAD_ID, .tid = n->tid};
  int timer;
  return syscall(SYS_timer_create, CLOCK_MONOTONIC, &event, &timer) ? -1 : timer;
}
