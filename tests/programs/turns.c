// Prints a hash of how two threads took turns, among timers, calls and a stop by job control.
// With an argument, it only calls tick and prints its address, which a breakpoint event can count.
#define _GNU_SOURCE
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

static volatile unsigned long hash, ticks, alarmed;

__attribute__((noinline)) void tick(void) { ticks++; }

static void note_alarm(int sig) { alarmed = sig; }

// The instruction right after the call changes the hash, so that a turn which is one too long shows.
static void call(void) {
  long nr = SYS_time;
  __asm__ volatile("syscall; notq %1" : "+a"(nr), "+m"(hash) : "D"(0L) : "rcx", "r11");
}

static void *work(void *side) {
  for (int round = 0; round < 80; round++) {
    for (int i = 0; i <= round % 7; i++) {
      tick();
      hash = hash * 31 + (unsigned long)side;
    }
    for (int i = 0; i < round % 4; i++)
      call();
  }
  return NULL;
}

static void *nap(void *unused) {
  usleep(1000);
  return unused;
}

// The parent hears of the stop only if the sleeping thread joins in.
static int stops(void) {
  int status;
  pid_t child = fork();
  if (child == 0) {
    pthread_t sleeper;
    pthread_create(&sleeper, NULL, nap, NULL);
    usleep(10);
    raise(SIGSTOP);
    _exit(0);
  }
  waitpid(child, &status, WUNTRACED);
  kill(child, SIGKILL);
  return WIFSTOPPED(status);
}

int main(int argc, char **argv) {
  pthread_t other;

  if (argc > 1) {
    tick();
    return printf("%lu\n", (unsigned long)tick) < 0 || !argv;
  }
  signal(SIGALRM, note_alarm);
  setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {.tv_usec = 200}}, NULL);
  while (!alarmed)
    tick();
  pthread_create(&other, NULL, work, (void *)1);
  work((void *)2);
  pthread_join(other, NULL);
  int stopped = stops();
  printf("%lx\n", hash);
  return !stopped;
}
