// usage: corners CASE
// Makes a rare use of calls that it has made often enough for the fast path to have taken them over, and prints what it sees.
// The working folder has a file "input".
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { PAGE = 4096 };

static char data[PAGE];
static int file, ends[2];

static int make_calls(void) {
  int done = 0;
  for (int i = 0; i < 20; i++) {
    int fd = open("made", O_RDWR | O_CREAT | O_TRUNC, 0644);
    done += pwrite(fd, "x", 1, 0) == 1 && read(fd, data, 1) == 1 && close(fd) == 0;
  }
  return done;
}

// The digest has the content of each file that is read, and getting that is no part of the program's own reads.
static void watch_reads(void) {
  int watcher = inotify_init1(IN_NONBLOCK);
  inotify_add_watch(watcher, "input", IN_ALL_EVENTS);
  printf("%zd\n", read(open("input", O_RDONLY), data, 1));
  dprintf(2, "%zd bytes of events\n", read(watcher, data, sizeof data));
}

static void read_unreadable(void) {
  int fd = memfd_create("unreadable", 0);
  (void)!pwrite(fd, "x", 1, 0);
  fchmod(fd, 0);
  printf("%zd\n", read(fd, data, 1));
}

static void write_own_mapping(void) {
  (void)!write(file, "abcdefgh", 8);
  char *mapped = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, file, 0);
  (void)!pwrite(file, mapped + 2, 4, 0);
  printf("%.2s\n", mapped);
}

// Emulators reserve the low addresses like this, whatever is there.
static void reserve_addresses(void) {
  void *at = (void *)0x70000000;
  printf("%d\n", mmap(at, 0x10000000, PROT_NONE, MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == at ? make_calls() : -errno);
}

static void *work_after_child(void *unused) {
  (void)!read(ends[0], data, 1); // which ends as the child does
  int done = 0;
  for (int i = 0; i < 20; i++)
    done += pwrite(file, "x", 1, 0);
  printf("%d\n", done);
  return unused;
}

// The child's SIGCHLD is for the first thread, and stays pending while the second runs.
static void leave_signal_pending(void) {
  pthread_t thread;
  (void)!pipe(ends);
  if (fork() == 0) {
    usleep(1000);
    _exit(0);
  }
  close(ends[1]);
  pthread_create(&thread, NULL, work_after_child, NULL);
  pthread_join(thread, NULL);
}

static void send_nothing(void) {
  (void)!pipe(ends);
  fcntl(ends[1], F_SETPIPE_SZ, PAGE);
  (void)!write(ends[1], data, PAGE);
  if (fork() == 0) {
    sleep(1);
    _exit(read(ends[0], data, PAGE) != PAGE);
  }
  printf("%zd\n", sendfile(ends[1], file, NULL, 0));
}

static void peek_at_nothing(void) {
  socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
  if (fork() == 0) {
    sleep(1);
    _exit(write(ends[1], "x", 1) != 1);
  }
  printf("%zd\n", recv(ends[0], data, 0, MSG_PEEK | MSG_WAITALL));
}

static void stat_into_too_little(void) {
  char *pages = mmap(NULL, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  mprotect(pages + PAGE, PAGE, PROT_READ);
  struct stat *st = (struct stat *)(pages + PAGE - 64);
  long result = syscall(SYS_fstat, file, st);
  printf("%ld %lu\n", result, st->st_ino);
}

static void on_signal(int number) { (void)number; }

// The wrappers hide the time that is left.
static void unmask_pending_signal(void) {
  sigset_t blocked, none;
  struct timespec limit = {1, 0};
  sigfillset(&blocked), sigemptyset(&none);
  signal(SIGUSR1, on_signal);
  sigprocmask(SIG_BLOCK, &blocked, NULL);
  raise(SIGUSR1);
  long result = syscall(SYS_ppoll, NULL, 0, &limit, &none, 8);
  printf("%ld %ld.%09ld\n", result, limit.tv_sec, limit.tv_nsec);
}

static const struct {
  const char *name;
  void (*run)(void);
} cases[] = {
    {"inotify", watch_reads},          {"unreadable", read_unreadable}, {"own-mapping", write_own_mapping}, {"reserve", reserve_addresses},
    {"pending", leave_signal_pending}, {"sendfile", send_nothing},      {"peek", peek_at_nothing},          {"short-stat", stat_into_too_little},
    {"time-left", unmask_pending_signal},
};

int main(int argc, char **argv) {
  file = open("file", O_RDWR | O_CREAT, 0644);
  make_calls();
  for (size_t i = 0; argc == 2 && i < sizeof cases / sizeof *cases; i++) {
    if (strcmp(argv[1], cases[i].name) == 0) {
      cases[i].run();
      return 0;
    }
  }
  return 2;
}
