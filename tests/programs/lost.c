// Two threads add to a number without a lock. Exits with 1 if an addition is lost.
#include <pthread.h>

enum { ROUNDS = 200000 };

static volatile int sum;

static void *add(void *unused) {
  for (int i = 0; i < ROUNDS; i++)
    sum++;
  return unused;
}

int main(void) {
  pthread_t other;
  pthread_create(&other, NULL, add, NULL);
  add(NULL);
  pthread_join(other, NULL);
  return sum != 2 * ROUNDS;
}
