// One thread keeps taking a lock, and makes all of its calls with it held. Another must still get it.
#include <pthread.h>
#include <unistd.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static void *hog(void *unused) {
  for (;;) {
    pthread_mutex_lock(&lock);
    close(-1);
    pthread_mutex_unlock(&lock);
  }
  return unused;
}

int main(void) {
  pthread_t thread;
  pthread_create(&thread, NULL, hog, NULL);
  for (int i = 0; i < 5; i++) {
    usleep(100);
    pthread_mutex_lock(&lock);
    pthread_mutex_unlock(&lock);
  }
}
