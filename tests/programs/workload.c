// usage: workload JOB COUNT [PARKED]
// The jobs of the benchmarks, each done COUNT times.
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static long count, parked;

static void check(int ok, const char *what) {
  if (!ok) {
    perror(what);
    exit(1);
  }
}

static void read_clock(void) {
  struct timespec now;
  for (long i = 0; i < count; i++)
    clock_gettime(CLOCK_MONOTONIC, &now);
}

static void sleep_briefly(void) {
  for (long i = 0; i < count; i++)
    check(usleep(1000) == 0, "usleep");
}

static void write_null(void) {
  int null = open("/dev/null", O_WRONLY);
  for (long i = 0; i < count; i++)
    check(write(null, "", 1) == 1, "write");
}

// The least that any supervisor could do: receive each write and answer it.
static void bare_round_trips(void) {
  struct sock_filter trap_write[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, __builtin_offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_write, 1, 0),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
  };
  struct sock_fprog program = {sizeof trap_write / sizeof *trap_write, trap_write};
  check(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0, "prctl");
  int listener = syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER, &program);
  check(listener >= 0, "seccomp");
  const unsigned long set_flags = SECCOMP_IOW(4, __u64), sync_wake_up = 1; // Linux 6.6
  ioctl(listener, set_flags, sync_wake_up);
  if (fork() == 0) {
    write_null();
    _exit(0);
  }
  for (long i = 0; i < count; i++) {
    struct seccomp_notif call = {0};
    ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call);
    ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &(struct seccomp_notif_resp){.id = call.id, .val = 1});
  }
  wait(NULL);
}

static void compute(void) {
  unsigned long state = 1;
  for (long i = 0; i < count; i++)
    state = (state ^ state >> 29) * 6364136223846793005UL + 1;
  printf("%lx\n", state);
}

static int ascending(const void *a, const void *b) { return (*(const int *)a > *(const int *)b) - (*(const int *)a < *(const int *)b); }

static void sort(void) {
  int *numbers = malloc(count * sizeof *numbers);
  check(numbers != NULL, "malloc");
  for (long i = 0; i < count; i++)
    numbers[i] = rand();
  qsort(numbers, count, sizeof *numbers, ascending);
  printf("%d\n", numbers[count / 2]);
}

static sem_t turn[2], never;
static int silent_pipe[2];

// A third of the parked threads wait for each of a futex, a pipe and a timer.
static void *park(void *number) {
  char byte;
  if ((long)number % 3 == 0)
    sem_wait(&never);
  else if ((long)number % 3 == 1)
    check(read(silent_pipe[0], &byte, 1) == 1, "read");
  else
    sleep(1000000);
  return NULL;
}

static void *volley(void *side) {
  for (long i = 0; i < count; i++) {
    sem_wait(&turn[(long)side]);
    sem_post(&turn[!side]);
  }
  return NULL;
}

static void switch_threads(void) {
  pthread_t thread;
  pthread_attr_t small;
  pthread_attr_init(&small);
  pthread_attr_setstacksize(&small, 64 << 10);
  check(pipe(silent_pipe) == 0, "pipe");
  for (long i = 0; i < parked; i++)
    check(pthread_create(&thread, &small, park, (void *)i) == 0, "pthread_create");
  sleep(1);
  // The reader times the stretch between the two lines.
  puts("begin");
  fflush(stdout);
  pthread_create(&thread, NULL, volley, (void *)1);
  sem_post(&turn[0]);
  volley(NULL);
  pthread_join(thread, NULL);
  puts("end");
  fflush(stdout);
}

static void *add_up(void *sum) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  for (long i = 0; i < count; i++) {
    pthread_mutex_lock(&mutex);
    ++*(long *)sum;
    pthread_mutex_unlock(&mutex);
  }
  return NULL;
}

static void two_threads(void) {
  pthread_t threads[2];
  long sum = 0;
  for (int i = 0; i < 2; i++)
    check(pthread_create(&threads[i], NULL, add_up, &sum) == 0, "pthread_create");
  for (int i = 0; i < 2; i++)
    pthread_join(threads[i], NULL);
  check(sum == 2 * count, "the sum");
}

// Stops for input after a tenth of the calls, and at the end.
static void pause_after(long made) {
  if (made == count / 10 || made == count) {
    puts("pause");
    fflush(stdout);
    getchar();
  }
}

// Makes calls that never wait.
static void input_and_output(void) {
  int ends[2];
  char byte = 0;
  struct stat st;
  check(pipe(ends) == 0 && close(creat("file", 0644)) == 0, "creat");
  for (long made = 8; made <= count; made += 8) {
    int file = open("file", O_RDWR);
    check(write(file, &byte, 1) == 1 && pread(file, &byte, 1, 0) == 1 && fstat(file, &st) == 0 && close(file) == 0 && stat("file", &st) == 0, "file");
    check(write(ends[1], &byte, 1) == 1 && read(ends[0], &byte, 1) == 1, "pipe");
    pause_after(made);
  }
}

// Makes calls that are answered, held and parked.
static void mixed_calls(void) {
  int ends[2];
  char byte = 0;
  check(pipe(ends) == 0, "pipe");
  for (long made = 4; made <= count; made += 4) {
    check(write(ends[1], &byte, 1) == 1, "write");
    poll(&(struct pollfd){.fd = ends[0], .events = POLLIN}, 1, -1);
    check(read(ends[0], &byte, 1) == 1, "read");
    usleep(1);
    pause_after(made);
  }
}

int main(int argc, char **argv) {
  static const struct {
    const char *name;
    void (*run)(void);
  } jobs[] = {{"clock", read_clock}, {"sleep", sleep_briefly},   {"bare", bare_round_trips},
              {"compute", compute},  {"switch", switch_threads}, {"mixed", mixed_calls},
              {"sort", sort},        {"io", input_and_output},   {"tiny", two_threads},
              {"write", write_null}};
  count = argc > 2 ? atol(argv[2]) : 0;
  parked = argc > 3 ? atol(argv[3]) : 0;
  for (size_t i = 0; argc > 2 && i < sizeof jobs / sizeof *jobs; i++) {
    if (strcmp(argv[1], jobs[i].name) == 0) {
      jobs[i].run();
      return 0;
    }
  }
  return 2;
}
