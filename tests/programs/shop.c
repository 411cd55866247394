// Two threads sell the last item. Each step is locked, but the two together only with -DMENDED.
#include <assert.h>
#include <pthread.h>
#include <stdio.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static volatile int stock = 1;

static void *order(void *unused) {
#ifdef PRINT
  fprintf(stderr, "ordering\n");
#endif
  pthread_mutex_lock(&lock);
  int available = stock > 0;
#ifndef MENDED
  pthread_mutex_unlock(&lock);
  pthread_mutex_lock(&lock);
#endif
  stock -= available;
  pthread_mutex_unlock(&lock);
  return unused;
}

int main(void) {
  pthread_t buyers[2];
  for (int i = 0; i < 2; i++)
    pthread_create(&buyers[i], NULL, order, NULL);
  for (int i = 0; i < 2; i++)
    pthread_join(buyers[i], NULL);
  assert(stock == 0);
}
