// Makes the calls at which vtsandbox interrupts a thread, or a signal wakes it, just before the reply.
// Prints what came of them, and the time: a call that is made twice costs more.
// usage: replies ROUNDS
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

// More than may stay parked at their notifications.
enum { THREADS = 40 };

static sem_t turns[THREADS + 1];
static volatile long handled, failed;
static long rounds;

static void handle(int sig) { handled += sig == SIGUSR1; }

static void take(sem_t *turn) {
  while (sem_wait(turn) < 0)
    failed += errno != EINTR;
}

static void *relay(void *number) {
  for (long i = 0; i < rounds; i++) {
    struct stat st;
    take(&turns[(long)number]);
    failed += stat("/", &st) < 0;
    failed += kill(getpid(), SIGUSR1) < 0;
    sem_post(&turns[(long)number + 1]);
  }
  return NULL;
}

int main(int argc, char **argv) {
  pthread_t threads[THREADS];
  struct timespec now;

  rounds = argc > 1 ? atol(argv[1]) : 1;
  sigaction(SIGUSR1, &(struct sigaction){.sa_handler = handle}, NULL);
  for (long i = 0; i <= THREADS; i++)
    sem_init(&turns[i], 0, 0);
  for (long i = 0; i < THREADS; i++)
    pthread_create(&threads[i], NULL, relay, (void *)i);
  for (long i = 0; i < rounds; i++) {
    sem_post(&turns[0]);
    take(&turns[THREADS]);
  }
  for (long i = 0; i < THREADS; i++)
    pthread_join(threads[i], NULL);
  clock_gettime(CLOCK_MONOTONIC, &now);
  printf("%ld signals, %ld failures, at %ld.%09ld\n", handled, failed, now.tv_sec, now.tv_nsec);
  return failed > 0;
}
