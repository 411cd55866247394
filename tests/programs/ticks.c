// Two threads count their rounds, with no system call, until a timer of half a second ends them.
// Prints how far they had got, and how often the turn had passed between them.
// With an argument, it only prints the address of tick.
// Each round touches a new page and calls tick, so that rounds can be counted as page faults or by a breakpoint.
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <unistd.h>

enum { PAGE = 4096, PAGES = 4096 };

static volatile long rounds[2], turns, last;
static volatile char *memory;

__attribute__((noinline)) void tick(long side) {
  memory[(2 * rounds[side]++ + side) % PAGES * PAGE] = 1;
  if (last != side) {
    last = side;
    turns++;
  }
}

static void *count(void *side) {
  for (;;)
    tick((long)side);
  return NULL;
}

static void finish(int sig) {
  long first = rounds[0], second = rounds[1], passed = turns;
  dprintf(STDOUT_FILENO, "%ld %ld %ld\n", first, second, passed);
  _exit(sig != SIGALRM);
}

int main(int argc, char **argv) {
  if (argc > 1)
    return printf("%lu\n", (unsigned long)tick) < 0 || !argv;
  memory = mmap(NULL, (size_t)PAGES * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  madvise((void *)memory, (size_t)PAGES * PAGE, MADV_NOHUGEPAGE);
  signal(SIGALRM, finish);
  pthread_t other;
  pthread_create(&other, NULL, count, (void *)1);
  setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {.tv_usec = 500000}}, NULL);
  count(NULL);
}
