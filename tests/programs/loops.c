/* usage: loops KIND. Loops that keep the processor, beside a thread or a process that wants it. */
#define _GNU_SOURCE
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>
#include <x86intrin.h>

static atomic_int turn, stop;
static volatile unsigned long sink;

static double now(void)
{
	struct timespec t;

	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec + t.tv_nsec / 1e9;
}

static void *tick(void *unused)
{
	for (;;)
		usleep(1000);
	return unused;
}

static void *stop_later(void *unused)
{
	sleep(1);
	stop = 1;
	return unused;
}

/* Spins for as long as it takes, and counts, so that no round is like the one before. */
static void *take_turns(void *first)
{
	for (int next = first != NULL; next < 2000; next += 2) {
		for (unsigned long spins = 0; turn != next; sink = ++spins)
			_mm_pause();
		turn = next + 1;
	}
	return NULL;
}

static unsigned long collatz(unsigned long x)
{
	unsigned long steps = 0;

	for (; x > 1; steps++)
		x = x % 2 ? 3 * x + 1 : x / 2;
	return steps;
}

int main(int argc, char **argv)
{
	const char *kind = argc > 1 ? argv[1] : "";
	double start = now();
	pthread_t other;

	if (strcmp(kind, "barriers") == 0) {
		long sum = 0;
		for (int round = 0; round < 500; round++) {
#pragma omp parallel for reduction(+ : sum) num_threads(3)
			for (int i = 0; i < 10; i++)
				sum += i;
		}
		printf("%ld\n", sum);
	} else if (strcmp(kind, "naps") == 0) {
		for (int round = 0; round < 20; round++) {
#pragma omp parallel num_threads(2)
			sink = round;
			usleep(round % 2 ? 1000 : 99000);
		}
	} else if (strcmp(kind, "turns") == 0) {
		pthread_create(&other, NULL, take_turns, &turn);
		take_turns(NULL);
		pthread_join(other, NULL);
	} else if (strcmp(kind, "stream") == 0) {
		static char block[32 << 10];
		long bytes = 0;
		int ends[2];
		socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
		for (pid_t child = fork(); child == 0 && write(ends[1], block, sizeof block) > 0;)
			continue;
		while (now() < start + 0.1)
			bytes += read(ends[0], block, sizeof block);
		printf("%ld MB\n", bytes / 1000000);
	} else if (strcmp(kind, "deadline") == 0) {
		while (now() < start + 0.2) {
			for (unsigned long i = 1; i < 200; i++)
				sink = collatz(i);
		}
	} else if (strcmp(kind, "reads") == 0) {
		for (int i = 0; i < 1000000; i++)
			sink = now();
	} else if (strcmp(kind, "counted") == 0) {
		pthread_create(&other, NULL, tick, NULL);
		for (unsigned long i = 0, x = 1; i < 2500000000; i++)
			sink = x = x * 6364136223846793005 + 1;
	} else if (strcmp(kind, "scans") == 0) {
		static volatile char text[1 << 26];
		pthread_create(&other, NULL, tick, NULL);
		text[sizeof text - 1] = 1;
		for (int round = 0; round < 100; round++) {
			for (volatile char *next = text; !*next;)
				next++;
		}
	} else if (strcmp(kind, "irregular") == 0) {
		pthread_create(&other, NULL, tick, NULL);
		for (unsigned long i = 1; i < 10000000; i++)
			sink = collatz(i);
	} else if (strcmp(kind, "irregular_wait") == 0) {
		pthread_create(&other, NULL, stop_later, NULL);
		for (unsigned long i = 1; !stop; i++)
			sink = collatz(i);
	} else {
		return 2;
	}
	printf("%.3f s\n", now() - start);
}
