// Exits with 1 only if another thread runs between one's test of the stock and its taking from it.
#include <pthread.h>
#include <unistd.h>

static volatile int stock = 1;

static void *order(void *unused) {
  if (stock > 0 && write(STDOUT_FILENO, "sold\n", 5) == 5)
    stock--;
  return unused;
}

int main(void) {
  pthread_t buyers[2];
  for (int i = 0; i < 2; i++)
    pthread_create(&buyers[i], NULL, order, NULL);
  for (int i = 0; i < 2; i++)
    pthread_join(buyers[i], NULL);
  return stock < 0;
}
