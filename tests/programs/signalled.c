// usage: signalled WHAT inside|outside
// Makes calls in a tight loop and checks their results, while signals arrive. WHAT is one of:
//   handler    the handler makes calls of its own
//   altstack   it does so on an alternate stack
//   longjmp    it then leaves by siglongjmp
//   kill       the loop runs in children named "victim", until each is killed
//   cancel     the loop runs in threads, until each is cancelled; some block in read first
// With "outside" it prints a line, and waits for the host to send SIGUSR1, or SIGKILL to the victims.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { WARM_UP = 40, SIGNALS = 300, VICTIMS = 20, RECORDS = 64 };

#define CHECK(condition) ((condition) ? (void)0 : fail(__LINE__, #condition))

static void fail(int line, const char *condition) {
  dprintf(2, "line %d: %s is false (errno %d)\n", line, condition, errno);
  _exit(1);
}

// A channel's file holds the numbers from 0 up, so a write that is lost or made twice shows.
static struct channel {
  const char *path;
  int file, pipe[2];
} of_loop = {.path = "loop"}, of_handler = {.path = "handler"};

static int to_echo[2], from_inside, jumps, on_alternate_stack;
static volatile sig_atomic_t signals;
static sigjmp_buf restart;
static char alternate_stack[1 << 16];

static void open_channel(struct channel *c) {
  c->file = open(c->path, O_RDWR | O_CREAT | O_APPEND, 0644);
  CHECK(c->file >= 0 && pipe2(c->pipe, O_NONBLOCK) == 0);
}

static void use_channel(const struct channel *c) {
  struct stat by_descriptor, by_name;
  long records[RECORDS + 1], got;
  CHECK(fstat(c->file, &by_descriptor) == 0);
  long next = by_descriptor.st_size / sizeof next;
  CHECK(write(c->pipe[1], &next, sizeof next) == sizeof next);
  CHECK(write(c->file, &next, sizeof next) == sizeof next);
  CHECK(read(c->pipe[0], &got, sizeof got) == sizeof got && got == next);
  CHECK(read(c->pipe[0], &got, sizeof got) == -1 && errno == EAGAIN);
  CHECK(stat(c->path, &by_name) == 0 && by_name.st_ino == by_descriptor.st_ino && by_name.st_size == by_descriptor.st_size + 8);
  struct timespec now, changed = by_name.st_mtim;
  CHECK(clock_gettime(CLOCK_REALTIME, &now) == 0);
  long before = by_descriptor.st_mtim.tv_sec * 1000000000 + by_descriptor.st_mtim.tv_nsec, after = changed.tv_sec * 1000000000 + changed.tv_nsec;
  CHECK(before < after && after <= now.tv_sec * 1000000000 + now.tv_nsec);
  if (next >= RECORDS) {
    CHECK(pread(c->file, records, sizeof records, 0) == sizeof records);
    for (long i = 0; i <= RECORDS; i++)
      CHECK(records[i] == i);
    CHECK(ftruncate(c->file, 0) == 0);
  }
}

// A round that was cut short may have left a number in the pipe.
static void recover(void) {
  long stale;
  while (read(of_loop.pipe[0], &stale, sizeof stale) > 0) {
  }
}

static void *echo(void *unused) {
  for (long number; read(to_echo[1], &number, sizeof number) == sizeof number;)
    CHECK(write(to_echo[1], &number, sizeof number) == sizeof number);
  return unused;
}

static void ask_echo(void) {
  static volatile long asked;
  long question = ++asked, answer;
  CHECK(write(to_echo[0], &question, sizeof question) == sizeof question);
  do
    CHECK(read(to_echo[0], &answer, sizeof answer) == sizeof answer);
  while (jumps && answer < question); // to a question that a jump cut short
  CHECK(answer == question);
}

static void make_rounds(int count) {
  for (int i = 0; i < count; i++)
    use_channel(&of_loop);
}

static void set_alarm(void) {
  if (from_inside && signals < SIGNALS)
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 1 + signals * 7 % 61}, NULL) == 0);
}

static void on_signal(int number) {
  int saved = errno;
  char here;
  CHECK(((unsigned long)&here - (unsigned long)alternate_stack < sizeof alternate_stack) == on_alternate_stack);
  use_channel(&of_handler);
  signals++;
  if (number == SIGALRM)
    set_alarm();
  errno = saved;
  if (jumps)
    siglongjmp(restart, 1);
}

static void announce(void) {
  if (!from_inside)
    dprintf(1, "ready\n");
}

static void be_flooded(void) {
  struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART | (on_alternate_stack ? SA_ONSTACK : 0)};
  sigaddset(&action.sa_mask, SIGUSR1);
  sigaddset(&action.sa_mask, SIGALRM);
  CHECK(sigaltstack(&(stack_t){.ss_sp = alternate_stack, .ss_size = sizeof alternate_stack}, NULL) == 0);
  CHECK(sigaction(SIGUSR1, &action, NULL) == 0 && sigaction(SIGALRM, &action, NULL) == 0);
  CHECK(sigprocmask(SIG_BLOCK, &action.sa_mask, NULL) == 0);
  if (from_inside && fork() == 0) {
    for (int i = 0; i < SIGNALS / 3; i++)
      usleep(50), kill(getppid(), SIGUSR1);
    _exit(0);
  }
  pthread_t thread;
  CHECK(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, to_echo) == 0 && pthread_create(&thread, NULL, echo, NULL) == 0);
  announce();
  set_alarm();
  if (sigsetjmp(restart, 1) != 0)
    recover();
  if (signals < SIGNALS)
    CHECK(sigprocmask(SIG_UNBLOCK, &action.sa_mask, NULL) == 0);
  while (signals < SIGNALS) {
    make_rounds(1 + signals % 8);
    ask_echo();
  }
  CHECK(sigprocmask(SIG_BLOCK, &action.sa_mask, NULL) == 0);
  ask_echo();
  wait(NULL);
}

static void have_children_killed(void) {
  announce();
  for (int i = 0; i < VICTIMS; i++) {
    int status, child = fork();
    if (child == 0) {
      make_rounds(1);
      for (prctl(PR_SET_NAME, "victim");;)
        make_rounds(1);
    }
    if (from_inside)
      usleep(1 + i * 37), kill(child, SIGKILL);
    CHECK(waitpid(child, &status, 0) == child && WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
    recover();
    make_rounds(2);
  }
}

static void count_cleanup(void *count) { ++*(int *)count; }

// With -fexceptions, glibc finds the cleanup handler by unwinding from wherever the thread was.
static void *be_cancelled(void *cleanups) {
  pthread_cleanup_push(count_cleanup, cleanups);
  make_rounds(2);
  for (char byte; *(int *)cleanups % 2 == 0;)
    CHECK(read(to_echo[0], &byte, 1) == 1);
  for (;;)
    make_rounds(1);
  pthread_cleanup_pop(0);
  return NULL;
}

static void cancel_threads(void) {
  CHECK(pipe(to_echo) == 0);
  for (int i = 0, cleanups = 0; i < VICTIMS; i++) {
    pthread_t thread;
    void *result;
    CHECK(write(to_echo[1], "data", 4) == 4 && pthread_create(&thread, NULL, be_cancelled, &cleanups) == 0);
    usleep(100 + i);
    CHECK(pthread_cancel(thread) == 0 && pthread_join(thread, &result) == 0);
    CHECK(result == PTHREAD_CANCELED && cleanups == i + 1);
    recover();
  }
}

int main(int argc, char **argv) {
  if (argc != 3)
    return 2;
  from_inside = strcmp(argv[2], "inside") == 0;
  jumps = strcmp(argv[1], "longjmp") == 0;
  on_alternate_stack = strcmp(argv[1], "altstack") == 0;
  open_channel(&of_loop);
  open_channel(&of_handler);
  make_rounds(WARM_UP);
  if (strcmp(argv[1], "kill") == 0)
    have_children_killed();
  else if (strcmp(argv[1], "cancel") == 0)
    cancel_threads();
  else
    be_flooded();
  make_rounds(RECORDS + 1);
  puts("right");
  return 0;
}
