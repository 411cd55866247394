// Concurrency bugs in C, each with a mended twin. Usage: races-c list | CASE racy|mended
#define _GNU_SOURCE
#include <assert.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

// As if it were in another source file: the compiler moves no access across a call.
#define OPAQUE __attribute__((noipa))

static bool mended;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

static void lock(void) { pthread_mutex_lock(&mutex); }
static void unlock(void) { pthread_mutex_unlock(&mutex); }
static void lock_if(bool wanted) { if (wanted) lock(); }
static void unlock_if(bool wanted) { if (wanted) unlock(); }

static struct thread { pthread_t handle; void (*body)(int); int id; } threads[100];
static int started;

static void *enter(void *argument) {
	struct thread *self = argument;
	self->body(self->id);
	return NULL;
}

// Starts count threads, and passes each its number among them.
static void spawn(int count, void (*body)(int)) {
	for (int id = 0; id < count; id++) {
		struct thread *thread = &threads[started++];
		thread->body = body;
		thread->id = id;
		int error = pthread_create(&thread->handle, NULL, enter, thread);
		assert(!error);
	}
}

static void join(void) {
	for (int i = 0; i < started; i++) pthread_join(threads[i].handle, NULL);
	started = 0;
}

// Order, plain memory: the settings are visible before they are filled in.
static struct settings { int port; } *settings;
OPAQUE static void parse_settings(struct settings *s) { s->port = atoi("8080"); }
static void settings_user(int id) {
	lock_if(mended);
	if (!settings) {
		settings = calloc(1, sizeof *settings);
		parse_settings(settings);
	}
	unlock_if(mended);
	assert(settings->port == 8080);
}
static void early_publication(void) { spawn(2, settings_user); join(); }

// Order: a thread is started before all that it needs exists.
static char *_Atomic job_name;
static void job_runner(int id) { assert(job_name[0] == 'b'); }
static void start_before_setup(void) {
	if (mended) job_name = strdup("backup");
	spawn(1, job_runner);
	if (!mended) job_name = strdup("backup");
	join();
}

// Atomicity, with a lock: the check and the withdrawal are two critical sections.
static int balance = 100;
static void withdrawer(int id) {
	lock();
	bool covered = balance >= 70;
	unlock_if(!mended);
	lock_if(!mended);
	if (covered) balance -= 70;
	unlock();
}
static void overdraft(void) { spawn(2, withdrawer); join(); assert(balance == 30); }

// Atomicity, plain memory: two lines are written to one slot.
static char lines[12][32];
static int line_count;
static void line_writer(int id) {
	for (int i = 0; i < 4; i++) {
		lock_if(mended);
		int slot = line_count;
		snprintf(lines[slot], sizeof lines[slot], "worker %d step %d", id, i);
		line_count = slot + 1;
		unlock_if(mended);
	}
}
static void unlocked_append(void) { spawn(3, line_writer); join(); assert(line_count == 12); }

// Double free: the count is read again after the decrement.
static atomic_int references = 2;
static void *payload;
static void releaser(int id) {
	int left = atomic_fetch_sub(&references, 1) - 1;
	if ((mended ? left : atomic_load(&references)) == 0) free(payload);
}
static void double_release(void) { payload = malloc(4000); spawn(2, releaser); join(); }

// Use after free: a page is pinned only after the cache's lock has been dropped.
static char *cached_page;
static atomic_int pins;
static void page_reader(int id) {
	lock();
	char *page = cached_page;
	if (page && mended) pins++;
	unlock();
	if (!page) return;
	if (!mended) pins++;
	assert(page[0] == 'x');
	pins--;
}
static void page_evictor(int id) {
	lock();
	if (pins == 0) {
		munmap(cached_page, 4096);
		cached_page = NULL;
	}
	unlock();
}
static void late_pin(void) {
	cached_page = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	cached_page[0] = 'x';
	spawn(2, page_reader);
	spawn(1, page_evictor);
	join();
}

// A cycle of three locks, which takes two preemptions.
static struct { pthread_mutex_t mutex; int items; } shards[3];
static void rebalancer(int from) {
	int to = (from + 1) % 3;
	bool swap = mended && to < from;
	pthread_mutex_lock(&shards[swap ? to : from].mutex);
	pthread_mutex_lock(&shards[swap ? from : to].mutex);
	shards[from].items--;
	shards[to].items++;
	pthread_mutex_unlock(&shards[to].mutex);
	pthread_mutex_unlock(&shards[from].mutex);
}
static void shard_cycle(void) {
	for (int i = 0; i < 3; i++) pthread_mutex_init(&shards[i].mutex, NULL);
	spawn(3, rebalancer);
	join();
}

// Lost wake-up: the flag is set without the waiter's mutex.
static atomic_bool stopping;
static void idler(int id) {
	lock();
	while (!stopping) pthread_cond_wait(&changed, &mutex);
	unlock();
}
static void stopper(int id) {
	lock_if(mended);
	stopping = true;
	unlock_if(mended);
	pthread_cond_broadcast(&changed);
}
static void unlocked_signal(void) { spawn(1, idler); spawn(1, stopper); join(); }

// Stolen wake-up: the condition is not tested again after the wait.
static int free_connections = 1;
static void borrower(int id) {
	for (int i = 0; i < 3; i++) {
		lock();
		while (free_connections == 0) {
			pthread_cond_wait(&changed, &mutex);
			if (!mended) break;
		}
		assert(free_connections > 0);
		free_connections--;
		unlock();
		lock();
		free_connections++;
		pthread_cond_signal(&changed);
		unlock();
	}
}
static void stolen_wakeup(void) { spawn(3, borrower); join(); }

// Semaphore: it counts filled slots, but producers may fill theirs out of order.
static sem_t filled;
static atomic_int next_slot, slots[6];
static void slot_producer(int id) {
	for (int i = 1; i <= 3; i++) {
		lock_if(mended);
		int slot = next_slot++;
		slots[slot] = i;
		unlock_if(mended);
		sem_post(&filled);
	}
}
static void slot_consumer(int id) {
	for (int i = 0; i < 6; i++) {
		sem_wait(&filled);
		assert(slots[i] != 0);
	}
}
static void semaphore_gap(void) { sem_init(&filled, 0, 0); spawn(1, slot_consumer); spawn(2, slot_producer); join(); }

// Read-write lock: the look-up is not repeated after the upgrade.
static pthread_rwlock_t symbols_lock = PTHREAD_RWLOCK_INITIALIZER;
static const char *symbols[16];
static int symbol_count;
static bool interned(const char *name) {
	for (int i = 0; i < symbol_count; i++)
		if (!strcmp(symbols[i], name)) return true;
	return false;
}
static void interner(int id) {
	static const char *names[] = {"open", "read", "close"};
	for (int i = 0; i < 3; i++) {
		pthread_rwlock_rdlock(&symbols_lock);
		bool known = interned(names[i]);
		pthread_rwlock_unlock(&symbols_lock);
		if (known) continue;
		pthread_rwlock_wrlock(&symbols_lock);
		if (!mended || !interned(names[i])) symbols[symbol_count++] = names[i];
		pthread_rwlock_unlock(&symbols_lock);
	}
}
static void rwlock_upgrade(void) { spawn(4, interner); join(); assert(symbol_count == 3); }

// Barrier: nothing holds the others back while one thread clears the sum.
static pthread_barrier_t barrier;
static atomic_int residual;
static void solver(int id) {
	for (int step = 0; step < 3; step++) {
		if (pthread_barrier_wait(&barrier) == PTHREAD_BARRIER_SERIAL_THREAD) residual = 0;
		if (mended) pthread_barrier_wait(&barrier);
		residual += id + 1;
		pthread_barrier_wait(&barrier);
		assert(residual == 10);
	}
}
static void missing_barrier(void) { pthread_barrier_init(&barrier, NULL, 4); spawn(4, solver); join(); }

// ABA in a lock-free list of free blocks. The head's low byte is a block, or 0; the twin counts changes above it.
static atomic_uint free_head = 1, free_next[5] = {0, 2, 3, 4, 0};
static atomic_bool block_taken[5];
static unsigned new_head(unsigned old, unsigned block) { return mended ? (old & ~255u) + 256 + block : block; }
static unsigned take_block(void) {
	unsigned head = free_head;
	while (!atomic_compare_exchange_weak(&free_head, &head, new_head(head, free_next[head & 255]))) {}
	unsigned block = head & 255;
	bool taken = atomic_exchange(&block_taken[block], true);
	assert(block && !taken);
	return block;
}
static void give_block(unsigned block) {
	block_taken[block] = false;
	unsigned head = free_head;
	do free_next[block] = head & 255;
	while (!atomic_compare_exchange_weak(&free_head, &head, new_head(head, block)));
}
static void block_user(int id) {
	unsigned scratch = take_block();
	take_block();
	give_block(scratch);
}
static void free_list_aba(void) { spawn(2, block_user); join(); take_block(); take_block(); }

// Sequence lock: the reader sees that no write is under way, but not that one has come and gone.
static atomic_uint sequence, range_start, range_end = 10;
static void range_writer(int id) {
	for (int i = 0; i < 5; i++) {
		sequence++;
		range_start += 10;
		range_end += 10;
		sequence++;
	}
}
static void range_reader(int id) {
	for (int i = 0; i < 5; i++) {
		unsigned before = sequence, start = range_start, end = range_end, after = sequence;
		if (before % 2 == 0 && (mended ? after == before : after % 2 == 0)) assert(end - start == 10);
	}
}
static void torn_seqlock(void) { spawn(1, range_reader); spawn(1, range_writer); join(); }

// A hundred threads: each signs off before it has stored its part, and the last one adds them up.
static atomic_int unfinished = 100, parts[100];
static void mapper(int id) {
	if (mended) parts[id] = 1;
	bool last = --unfinished == 0;
	if (!mended) parts[id] = 1;
	if (!last) return;
	int total = 0;
	for (int i = 0; i < 100; i++) total += parts[i];
	assert(total == 100);
}
static void last_of_hundred(void) { spawn(100, mapper); join(); }

// One round of many: only when the segment is full is the lock dropped, with no segment in place.
static int *segment, segment_used;
static void journal_writer(int id) {
	for (int i = 0; i < 100; i++) {
		lock();
		if (segment_used == 160) {
			free(segment);
			segment = NULL;
			segment_used = 0;
			unlock_if(!mended);
			int *fresh = malloc(160 * sizeof *fresh);
			lock_if(!mended);
			segment = fresh;
		}
		segment[segment_used++] = id;
		unlock();
	}
}
static void rare_rotation(void) { segment = malloc(160 * sizeof *segment); spawn(3, journal_writer); join(); }

// Three preemptions: the limit is known to be soft, and two spare seats are thought to be enough.
static atomic_int admitted;
static void admitter(int id) {
	lock_if(mended);
	if (admitted < 2) {
		int seat = admitted++;
		assert(seat < 2 + 2);
	}
	unlock_if(mended);
}
static void soft_limit(void) { admitted = 1; spawn(6, admitter); join(); }

// Two preemptions: Peterson's lock with its two stores exchanged.
static atomic_int wants[2], yielder, holders;
static void peterson_user(int id) {
	if (!mended) yielder = id;
	wants[id] = true;
	if (mended) yielder = id;
	while (wants[!id] && yielder == id) sched_yield();
	int others = holders++;
	assert(others == 0);
	holders--;
	wants[id] = false;
}
static void peterson_order(void) { spawn(2, peterson_user); join(); }

// A ring with one producer and one consumer, which gives a slot back before it has read it.
static atomic_int ring[4], ring_head, ring_tail;
static void ring_producer(int id) {
	for (int i = 0; i < 12; i++) {
		while (i - ring_head == 4) sched_yield();
		ring[i % 4] = i;
		ring_tail = i + 1;
	}
}
static void ring_consumer(int id) {
	for (int i = 0; i < 12; i++) {
		while (ring_tail == i) sched_yield();
		if (!mended) ring_head = i + 1;
		assert(ring[i % 4] == i);
		if (mended) ring_head = i + 1;
	}
}
static void ring_early_release(void) { spawn(1, ring_producer); spawn(1, ring_consumer); join(); }

static const struct { const char *name; void (*run)(void); } cases[] = {
	{"early-publication", early_publication},
	{"start-before-setup", start_before_setup},
	{"overdraft", overdraft},
	{"unlocked-append", unlocked_append},
	{"double-release", double_release},
	{"late-pin", late_pin},
	{"shard-cycle", shard_cycle},
	{"unlocked-signal", unlocked_signal},
	{"stolen-wakeup", stolen_wakeup},
	{"semaphore-gap", semaphore_gap},
	{"rwlock-upgrade", rwlock_upgrade},
	{"missing-barrier", missing_barrier},
	{"free-list-aba", free_list_aba},
	{"torn-seqlock", torn_seqlock},
	{"last-of-hundred", last_of_hundred},
	{"rare-rotation", rare_rotation},
	{"soft-limit", soft_limit},
	{"peterson-order", peterson_order},
	{"ring-early-release", ring_early_release},
};

int main(int argc, char **argv) {
	bool list = argc == 2 && !strcmp(argv[1], "list");
	mended = argc == 3 && !strcmp(argv[2], "mended");
	bool racy = argc == 3 && !strcmp(argv[2], "racy");
	for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
		if (list) puts(cases[i].name);
		if ((racy || mended) && !strcmp(argv[1], cases[i].name)) {
			cases[i].run();
			return 0;
		}
	}
	if (!list) fputs("usage: races-c list | CASE racy|mended\n", stderr);
	return list ? 0 : 64;
}
