// Stops itself at the end of a chain of calls. The tests find lines by their comments.
#include <assert.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define KEEP __attribute__((noinline, noclone))

volatile int counter = 1;
long table[1 << 16];

static inline __attribute__((always_inline)) void inlined(void) {
	raise(SIGUSR2); // in inlined
	counter++;
}

KEEP void inner(void) {
	inlined(); // in inner
	counter++;
}

KEEP void handler(int sig) {
	inner(); // in handler
	counter += sig;
}

KEEP void fault(volatile int *p) {
	*p = 0; // in fault
}

KEEP void fail(void) {
	assert(counter == 0); // in fail
}

KEEP void generated(void) {
	// push %rbp; mov %rsp,%rbp; call *%rdi; pop %rbp; ret
	static const char code[] = "\x55\x48\x89\xe5\xff\xd7\x5d\xc3";
	void *page = mmap(0, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	memcpy(page, code, sizeof code);
	((void (*)(void (*)(void)))page)(inner); // in generated
	counter++;
}

KEEP void recurse(int n) {
	n ? recurse(n - 1) : inner();
	counter++;
}

KEEP int compare(const void *a, const void *b) {
	return strcmp(a, b);
}

// The tests step through this, up to the second signal.
KEEP void library(void) {
	static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
	char words[3][8] = {"b", "c", "a"};
	raise(SIGUSR2);
	pthread_mutex_lock(&mutex);
	qsort(words, 3, sizeof words[0], compare);
	printf("%s %d\n", words[0], counter);
	fflush(stdout);
	free(strdup(words[counter]));
	usleep(1);
	pthread_mutex_unlock(&mutex);
	raise(SIGUSR2);
	counter++;
}

void (*volatile nowhere)(void);

KEEP void *outer(void *mode) {
	volatile char room[counter + 100]; // needs a frame pointer, which the callees must give back
	room[0] = 0;
	signal(SIGSEGV, handler);
	switch (*(char *)mode) {
	case 's':
		fault((int *)nowhere); // calls fault
		break;
	case 'n':
		nowhere(); // calls nowhere
		break;
	case 'a':
		fail(); // calls fail
		break;
	case 'g':
		generated(); // calls generated
		break;
	case 'l':
		library(); // calls library
		break;
	case 'r':
		recurse(100);
		break;
	default:
		inner(); // calls inner
	}
	counter += room[0];
	return 0;
}

int main(int argc, char **argv) {
#ifdef CHROOT
	if (chroot(CHROOT))
		return 1;
#endif
	printf("%p %p %p %p\n", &counter, &table[2], &table[60000], malloc(argc));
	fflush(stdout);
	if (argv[1][0] == 't') {
		pthread_t thread;
		pthread_create(&thread, 0, outer, argv[1]);
		pthread_join(thread, 0);
	}
	outer(argv[1]); // in main
	return counter;
}
