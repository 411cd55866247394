/* Busy loops end, though only one thread runs at a time and the loop never blocks. */
#include "guest.h"

#include <x86intrin.h>

static atomic_bool flag;

static void set_flag_after(long n)
{
	nap(n);
	flag = true;
}

static void create_after(long n)
{
	nap(n);
	create_file("awaited");
}

static void write_after_a_unit(long fd)
{
	nap(1);
	put_byte(fd);
}

BUSY_CASE(on_the_clock)
{
	nanos start = now();

	while (now() < start + units(1))
		continue;
	CHECK_TOOK(start, 1);
}

BUSY_CASE(on_the_coarse_clock)
{
	nanos end = now() + units(1);

	while (read_clock(CLOCK_MONOTONIC_COARSE) < end)
		continue;
	CHECK_REACHED(now(), end);
}

BUSY_CASE(on_the_time_stamp_counter)
{
	uint64_t first = __rdtsc();
	nanos start = now();

	nap(1);
	uint64_t second = __rdtsc();
	while (__rdtsc() < second + (second - first))
		continue;
	CHECK_RANGE(now() - start, units(1.9), virtual_time ? units(2) + SLACK : LONG_MAX);
}

BUSY_CASE(on_yield)
{
	nanos start = now();

	spawn(set_flag_after, 1);
	while (!flag)
		sched_yield();
	CHECK_TOOK(start, 1);
}

BUSY_CASE(on_a_memory_flag)
{
	nanos start = now();

	spawn(set_flag_after, 1);
	while (!flag)
		continue;
	CHECK_TOOK(start, 1);
}

BUSY_CASE(on_a_flag_of_another_process)
{
	atomic_bool *shared = shared_page();
	nanos start = now();
	pid_t child = fork_child();

	if (child == 0) {
		nap(1);
		*shared = true;
		_exit(0);
	}
	while (!*shared)
		_mm_pause();
	CHECK_TOOK(start, 1);
	CHECK_EXITS(child, 0);
}

BUSY_CASE(on_a_signal_flag)
{
	struct itimerval setting = {.it_value = to_timeval(units(1))};
	nanos start = now();

	count_signal(SIGALRM, 0);
	OK(setitimer(ITIMER_REAL, &setting, NULL));
	while (caught[SIGALRM] == 0)
		continue;
	CHECK_TOOK(start, 1);
}

static pthread_spinlock_t spinlock;

static void hold_spinlock(long n)
{
	pthread_spin_lock(&spinlock);
	nap(n);
	pthread_spin_unlock(&spinlock);
}

BUSY_CASE(on_a_spinlock)
{
	nanos start = now();

	pthread_spin_init(&spinlock, PTHREAD_PROCESS_PRIVATE);
	struct thread *first = spawn(hold_spinlock, 1);
	struct thread *second = spawn(hold_spinlock, 1);
	hold_spinlock(1);
	join(first);
	join(second);
	CHECK_TOOK(start, 3);
}

BUSY_CASE(on_a_nonblocking_read)
{
	struct channel link = open_pipe();
	nanos start = now();
	char byte;

	set_nonblocking(link.reader, true);
	spawn(write_after_a_unit, link.writer);
	while (read(link.reader, &byte, 1) != 1)
		CHECK_EQ(errno, EAGAIN);
	CHECK_TOOK(start, 1);
}

BUSY_CASE(on_poll_with_zero_timeout)
{
	struct channel link = open_pipe();
	struct pollfd entry = {.fd = link.reader, .events = POLLIN};
	nanos start = now();

	spawn(write_after_a_unit, link.writer);
	while (OK(poll(&entry, 1, 0)) == 0)
		continue;
	CHECK_TOOK(start, 1);
}

BUSY_CASE(on_waitpid)
{
	nanos start = now();
	pid_t child = fork_child();

	if (child == 0) {
		nap(1);
		_exit(0);
	}
	while (OK(waitpid(child, NULL, WNOHANG)) == 0)
		continue;
	CHECK_TOOK(start, 1);
}

BUSY_CASE(on_stat)
{
	struct stat status;
	nanos start = now();

	spawn(create_after, 1);
	while (stat("awaited", &status) != 0)
		continue;
	CHECK_TOOK(start, 1);
}

BUSY_CASE(on_access)
{
	nanos start = now();

	spawn(create_after, 1);
	while (access("awaited", F_OK) != 0)
		continue;
	CHECK_TOOK(start, 1);
}

/* This loop looks like work, so it may run on for a while: there is no upper bound. */
BUSY_CASE(while_counting)
{
	volatile uint64_t rounds = 0;
	nanos start = now();

	spawn(set_flag_after, 1);
	while (!flag)
		rounds++;
	CHECK(now() - start >= units(1));
}

BUSY_CASE(until_killed)
{
	nanos start = now();
	pid_t child = fork_child();

	while (child == 0)
		continue;
	nap(1);
	OK(kill(child, SIGTERM));
	CHECK_KILLED(child, SIGTERM);
	CHECK_TOOK(start, 1);
}

/* Work that ends by itself must not be taken for waiting, which would let the clock jump. */
CASE(computing_is_not_waiting)
{
	volatile uint64_t sum = 0;
	const long count = 100000000;
	nanos start = now();

	spawn(nap_for, NEVER);
	for (long i = 0; i < count; i++)
		sum += i;
	CHECK_EQ(sum, count * (count - 1) / 2);
	if (virtual_time)
		CHECK_RANGE(now() - start, 0, 10 * SECOND);
}
