// Threads race for a counter and nap at random; prints the order in which they got it, and the seconds that passed.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

enum { THREADS = 6, ROUNDS = 20 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static char order[THREADS * ROUNDS + 1];
static int turns;

static void *compete(void *name) {
  for (int round = 0; round < ROUNDS; round++) {
    unsigned char nap;
    if (getrandom(&nap, 1, 0) != 1)
      abort();
    usleep(nap);
    pthread_mutex_lock(&lock);
    order[turns++] = (char)(long)name;
    pthread_mutex_unlock(&lock);
  }
  return NULL;
}

int main(int argc, char **argv) {
  struct timespec start, end;
  clock_gettime(CLOCK_MONOTONIC, &start);
  pthread_t threads[THREADS];
  for (long i = 0; i < THREADS; i++)
    pthread_create(&threads[i], NULL, compete, (void *)('a' + i));
  sleep(argc == 2 ? atoi(argv[1]) : 0);
  for (int i = 0; i < THREADS; i++)
    pthread_join(threads[i], NULL);
  clock_gettime(CLOCK_MONOTONIC, &end);
  printf("%s %.9f\n", order, end.tv_sec - start.tv_sec + (end.tv_nsec - start.tv_nsec) / 1e9);
}
