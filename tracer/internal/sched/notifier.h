#include <linux/seccomp.h>
#include <pthread.h>
#include <time.h>

#define VTS_MAX_CORES 1024

// What a core shares with those that wake it.
struct vts_notifier {
  // The core's thread.
  _Alignas(64) pthread_t thread;
  int tid;
  // Set while the core is in one of its two waits, or about to be.
  int waiting;
  // Set by vts_notify and by the alarm, until the core has seen it.
  int notified;
  // The arguments of the two waits: the ioctl that receives, and ppoll.
  struct seccomp_notif notification;
  struct timespec timeout;
};

// How often SIGCHLD has brought news of a thread.
extern unsigned vts_child_signals;
extern struct vts_notifier vts_notifiers[VTS_MAX_CORES];
// How many of those have been used.
extern int vts_cores;

int vts_install_notifier(void);
// Gives the notifier to the calling thread. Returns the id of a timer that notifies it, or -1.
int vts_bind_notifier(struct vts_notifier *notifier);
void vts_notify(struct vts_notifier *notifier);
