#define VTS_MAX_CORES 1024

// How often SIGCHLD has arrived.
extern unsigned vts_child_signals;
// For each core: the eventfd to write at the next SIGCHLD, or 0 if it is awake.
extern int vts_sleepers[VTS_MAX_CORES];
// How many of those are in use.
extern int vts_cores;

int vts_install_notifier(void);
