/* Futexes, raw and through the C library's locks. */
#include "guest.h"

#include <linux/futex.h>

static uint32_t words[2];

static long futex(uint32_t *word, int operation, long value, const void *limit, uint32_t *other, long value3)
{
	return syscall(SYS_futex, word, operation, value, limit, other, value3);
}

static long wake(uint32_t *word, int count)
{
	return futex(word, FUTEX_WAKE_PRIVATE, count, NULL, NULL, 0);
}

static void wait_on_word(long index)
{
	OK(futex(&words[index], FUTEX_WAIT_PRIVATE, 0, NULL, NULL, 0));
}

static void wait_for_bits(long bits)
{
	OK(futex(&words[0], FUTEX_WAIT_BITSET_PRIVATE, 0, NULL, NULL, bits));
}

static struct thread *start_waiter(void (*wait)(long), long argument)
{
	struct thread *waiter = spawn(wait, argument);

	nap(0.1);
	await_blocked(waiter->tid);
	return waiter;
}

CASE(wait_checks_the_word)
{
	FAILS(futex(&words[0], FUTEX_WAIT_PRIVATE, 1, NULL, NULL, 0), EAGAIN);
	CHECK_EQ(wake(&words[0], 1), 0);
}

CASE(wait_times_out)
{
	nanos start = now();
	struct timespec limit = to_timespec(units(1));

	FAILS(futex(words, FUTEX_WAIT_PRIVATE, 0, &limit, NULL, 0), ETIMEDOUT);
	CHECK_TOOK(start, 1);
	limit = deadline(CLOCK_MONOTONIC, 1);
	FAILS(futex(words, FUTEX_WAIT_BITSET, 0, &limit, NULL, FUTEX_BITSET_MATCH_ANY), ETIMEDOUT);
	CHECK_TOOK(start, 2);
	limit = deadline(CLOCK_REALTIME, 1);
	FAILS(futex(words, FUTEX_WAIT_BITSET | FUTEX_CLOCK_REALTIME, 0, &limit, NULL, 1), ETIMEDOUT);
	CHECK_TOOK(start, 3);
	CHECK_EQ(wake(words, 1), 0);
}

CASE(wake_counts_waiters_in_order)
{
	struct thread *waiters[5];

	for (int i = 0; i < COUNT(waiters); i++)
		waiters[i] = start_waiter(wait_on_word, 0);
	CHECK_EQ(wake(&words[1], INT_MAX), 0);
	CHECK_EQ(wake(&words[0], 2), 2);
	join(waiters[0]);
	join(waiters[1]);
	/* Linux wakes one even when asked for none. */
	CHECK_EQ(wake(&words[0], 0), 1);
	join(waiters[2]);
	CHECK_EQ(wake(&words[0], INT_MAX), 2);
	join(waiters[3]);
	join(waiters[4]);
}

CASE(bitset_selects_waiters)
{
	struct thread *low = start_waiter(wait_for_bits, 0x1);
	struct thread *high = start_waiter(wait_for_bits, 0x6);

	CHECK_EQ(futex(words, FUTEX_WAKE_BITSET_PRIVATE, INT_MAX, NULL, NULL, 0x8), 0);
	CHECK_EQ(futex(words, FUTEX_WAKE_BITSET_PRIVATE, INT_MAX, NULL, NULL, 0x2), 1);
	join(high);
	CHECK_EQ(wake(words, INT_MAX), 1);
	join(low);
}

CASE(requeue)
{
	struct thread *waiters[4];

	for (int i = 0; i < COUNT(waiters); i++)
		waiters[i] = start_waiter(wait_on_word, 0);
	FAILS(futex(&words[0], FUTEX_CMP_REQUEUE_PRIVATE, 1, (void *)2, &words[1], 99), EAGAIN);
	CHECK_EQ(futex(&words[0], FUTEX_CMP_REQUEUE_PRIVATE, 1, (void *)2, &words[1], 0), 3);
	CHECK_EQ(wake(&words[1], INT_MAX), 2);
	CHECK_EQ(futex(&words[0], FUTEX_REQUEUE_PRIVATE, 0, (void *)9, &words[1], 0), 1);
	CHECK_EQ(wake(&words[0], INT_MAX), 0);
	CHECK_EQ(wake(&words[1], INT_MAX), 1);
	for (int i = 0; i < COUNT(waiters); i++)
		join(waiters[i]);
}

CASE(wake_op)
{
	struct thread *first = start_waiter(wait_on_word, 0);
	struct thread *second = start_waiter(wait_on_word, 1);
	int add_if_positive = FUTEX_OP(FUTEX_OP_ADD, 5, FUTEX_OP_CMP_GT, 0);

	CHECK_EQ(futex(&words[0], FUTEX_WAKE_OP_PRIVATE, 1, (void *)1, &words[1], add_if_positive), 1);
	CHECK_EQ(words[1], 5);
	join(first);
	CHECK_EQ(futex(&words[0], FUTEX_WAKE_OP_PRIVATE, 1, (void *)1, &words[1], add_if_positive), 1);
	CHECK_EQ(words[1], 10);
	join(second);
}

static void signal_then_wake(long signo)
{
	signal_process(signo);
	do
		nap(1);
	while (caught[signo] == 0 || wake(words, 1) == 0);
}

CASE(only_untimed_wait_restarts)
{
	struct timespec limit = to_timespec(units(NEVER));
	nanos start = now();

	count_signal(SIGUSR1, SA_RESTART);
	later(signal_then_wake, SIGUSR1);
	wait_on_word(0);
	CHECK_TOOK(start, 2);
	later(signal_process, SIGUSR1);
	FAILS(futex(words, FUTEX_WAIT_PRIVATE, 0, &limit, NULL, 0), EINTR);
	CHECK_TOOK(start, 3);
}

static uint32_t *map_file(int fd, int pages, int first_page)
{
	void *map = mmap(NULL, pages * 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, first_page * 4096);

	CHECK(map != MAP_FAILED);
	return map;
}

CASE(shared_through_a_file_at_different_addresses)
{
	int fd = create_file("shared");

	OK(ftruncate(fd, 2 * 4096));
	uint32_t *whole = map_file(fd, 2, 0);
	pid_t child = fork_child();
	if (child == 0) {
		OK(futex(map_file(fd, 1, 1) + 3, FUTEX_WAIT, 0, NULL, NULL, 0));
		_exit(0);
	}
	settle(child);
	CHECK_EQ(futex(whole + 3, FUTEX_WAKE, 1, NULL, NULL, 0), 0);
	CHECK_EQ(futex(whole + 1024 + 3, FUTEX_WAKE, 1, NULL, NULL, 0), 1);
	CHECK_EXITS(child, 0);
}

CASE(unshared_memory_is_apart_after_fork)
{
	pid_t child = fork_child();

	if (child == 0) {
		futex(words, FUTEX_WAIT, 0, NULL, NULL, 0);
		_exit(1);
	}
	settle(child);
	CHECK_EQ(futex(words, FUTEX_WAKE, 1, NULL, NULL, 0), 0);
	CHECK_EQ(wake(words, 1), 0);
	OK(kill(child, SIGKILL));
	CHECK_KILLED(child, SIGKILL);
}

static pthread_mutex_t *mutex;

static void make_mutex(int protocol, int robustness)
{
	pthread_mutexattr_t attributes;

	mutex = shared_page();
	pthread_mutexattr_init(&attributes);
	CHECK_EQ(pthread_mutexattr_setprotocol(&attributes, protocol), 0);
	CHECK_EQ(pthread_mutexattr_setrobust(&attributes, robustness), 0);
	CHECK_EQ(pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED), 0);
	CHECK_EQ(pthread_mutex_init(mutex, &attributes), 0);
}

static void hold_mutex(long n)
{
	CHECK_EQ(pthread_mutex_lock(mutex), 0);
	nap(n);
	CHECK_EQ(pthread_mutex_unlock(mutex), 0);
}

static void time_out_on_mutex(long n)
{
	struct timespec end = deadline(CLOCK_REALTIME, n);

	CHECK_EQ(pthread_mutex_timedlock(mutex, &end), ETIMEDOUT);
}

static void contend(int protocol)
{
	struct thread *holders[3];
	nanos start = now();

	make_mutex(protocol, PTHREAD_MUTEX_STALLED);
	CHECK_EQ(pthread_mutex_lock(mutex), 0);
	for (int i = 0; i < COUNT(holders); i++)
		holders[i] = spawn(hold_mutex, 1);
	join(spawn(time_out_on_mutex, 1));
	CHECK_EQ(pthread_mutex_unlock(mutex), 0);
	for (int i = 0; i < COUNT(holders); i++)
		join(holders[i]);
	CHECK_TOOK(start, 4);
}

CASE(contended_mutex)
{
	contend(PTHREAD_PRIO_NONE);
}

CASE(contended_priority_inheriting_mutex)
{
	contend(PTHREAD_PRIO_INHERIT);
}

static void take_mutex_and_end(long fd)
{
	CHECK_EQ(pthread_mutex_lock(mutex), 0);
	put_byte(fd);
	nap(1);
}

static void outlive_owner(int protocol, bool in_process)
{
	struct channel taken = open_pipe();
	nanos start = now();

	make_mutex(protocol, PTHREAD_MUTEX_ROBUST);
	if (!in_process) {
		spawn(take_mutex_and_end, taken.writer);
	} else if (fork_child() == 0) {
		take_mutex_and_end(taken.writer);
		raise(SIGKILL);
	}
	get_byte(taken.reader);
	CHECK_EQ(pthread_mutex_lock(mutex), EOWNERDEAD);
	CHECK_TOOK(start, 1);
	CHECK_EQ(pthread_mutex_consistent(mutex), 0);
	CHECK_EQ(pthread_mutex_unlock(mutex), 0);
}

CASE(robust_mutex_of_ended_thread)
{
	outlive_owner(PTHREAD_PRIO_NONE, false);
}

CASE(robust_mutex_of_killed_process)
{
	outlive_owner(PTHREAD_PRIO_NONE, true);
}

CASE(robust_priority_inheriting_mutex)
{
	outlive_owner(PTHREAD_PRIO_INHERIT, false);
}

CASE(condition_variable_times_out)
{
	pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
	pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
	nanos start = now();
	struct timespec end = deadline(CLOCK_MONOTONIC, 1);

	CHECK_EQ(pthread_mutex_lock(&lock), 0);
	CHECK_EQ(pthread_cond_clockwait(&condition, &lock, CLOCK_MONOTONIC, &end), ETIMEDOUT);
	CHECK_TOOK(start, 1);
}

CASE(timed_join)
{
	struct channel release = open_pipe();
	struct thread *worker = spawn(get_byte, release.reader);
	nanos start = now();
	struct timespec end = deadline(CLOCK_REALTIME, 1);

	CHECK_EQ(pthread_timedjoin_np(worker->handle, NULL, &end), ETIMEDOUT);
	later(put_byte, release.writer);
	join(worker);
	CHECK_TOOK(start, 2);
}

static void outlive_main_thread(long main_thread)
{
	CHECK_EQ(pthread_join(main_thread, NULL), 0);
	nap(1);
	exit(9);
}

CASE(main_thread_exits_first)
{
	nanos start = now();
	pid_t child = fork_child();

	if (child == 0) {
		spawn(outlive_main_thread, pthread_self());
		nap(1);
		pthread_exit(NULL);
	}
	CHECK_EXITS(child, 9);
	CHECK_TOOK(start, 2);
}
