// Twenty million atomic operations on four threads, and no bug: it shows what exploring costs.
#include <pthread.h>
#include <stdatomic.h>

enum { THREADS = 4, ROUNDS = 1000000 };

static atomic_long tickets, buckets[16], swaps;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static long guarded;

static void *work(void *unused) {
	for (int i = 0; i < ROUNDS; i++) {
		long ticket = tickets++;
		buckets[ticket % 16]++;
		long seen = swaps;
		while (!atomic_compare_exchange_weak(&swaps, &seen, seen + 1)) {}
		pthread_mutex_lock(&mutex);
		guarded++;
		pthread_mutex_unlock(&mutex);
	}
	return unused;
}

int main(void) {
	pthread_t threads[THREADS];
	for (int i = 0; i < THREADS; i++)
		if (pthread_create(&threads[i], NULL, work, NULL)) return 2;
	for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
	long total = THREADS * ROUNDS;
	return tickets != total || swaps != total || guarded != total || buckets[0] != total / 16;
}
