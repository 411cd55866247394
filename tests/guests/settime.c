/* Setting the clock, which inside any user may do, and which moves only the wall clock. */
#include "guest.h"

#include <sys/timerfd.h>
#include <sys/timex.h>

static void step_clock(long n)
{
	struct timespec target = deadline(CLOCK_REALTIME, n);

	OK(clock_settime(CLOCK_REALTIME, &target));
}

INSIDE_ONLY_CASE(clock_settime_moves_only_the_wall_clock)
{
	nanos start = now();
	nanos boot = read_clock(CLOCK_BOOTTIME);
	nanos wall = read_clock(CLOCK_REALTIME);

	step_clock(10);
	CHECK_REACHED(read_clock(CLOCK_REALTIME), wall + units(10));
	step_clock(-30);
	CHECK_REACHED(read_clock(CLOCK_REALTIME), wall - units(20));
	CHECK_REACHED(read_clock(CLOCK_BOOTTIME), boot);
	CHECK_TOOK(start, 0);
}

INSIDE_ONLY_CASE(settimeofday_is_seen_by_other_processes)
{
	struct timeval target = to_timeval(read_clock(CLOCK_REALTIME) + units(5));
	pid_t child = fork_child();

	if (child == 0) {
		OK(syscall(SYS_settimeofday, &target, NULL));
		_exit(0);
	}
	CHECK_EXITS(child, 0);
	CHECK_REACHED(read_clock(CLOCK_REALTIME), from_timeval(target));
}

INSIDE_ONLY_CASE(adjtimex_adds_an_offset)
{
	struct timex change = {.modes = ADJ_SETOFFSET, .time = to_timeval(units(3))};
	nanos start = now();
	nanos wall = read_clock(CLOCK_REALTIME);

	OK(adjtimex(&change));
	CHECK_REACHED(read_clock(CLOCK_REALTIME), wall + units(3));
	CHECK_TOOK(start, 0);
}

INSIDE_ONLY_CASE(bad_settings_are_refused)
{
	struct timespec valid = deadline(CLOCK_MONOTONIC, 1);

	FAILS(clock_settime(CLOCK_MONOTONIC, &valid), EINVAL);
	FAILS(syscall(SYS_clock_settime, CLOCK_REALTIME, &(struct timespec){1, SECOND}), EINVAL);
	FAILS(syscall(SYS_clock_settime, CLOCK_REALTIME, &(struct timespec){-1, 0}), EINVAL);
	FAILS(syscall(SYS_clock_settime, CLOCK_REALTIME, 8), EFAULT);
}

INSIDE_ONLY_CASE(absolute_sleep_follows_the_wall_clock)
{
	nanos start = now();
	struct timespec end = deadline(CLOCK_REALTIME, 10);

	later(step_clock, 7);
	CHECK_EQ(clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &end, NULL), 0);
	CHECK_TOOK(start, 3);

	start = now();
	end = deadline(CLOCK_REALTIME, 2);
	later(step_clock, -4);
	CHECK_EQ(clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &end, NULL), 0);
	CHECK_TOOK(start, 6);
}

INSIDE_ONLY_CASE(relative_sleep_ignores_the_wall_clock)
{
	nanos start = now();
	struct timespec length = to_timespec(units(3));

	later(step_clock, 100);
	CHECK_EQ(clock_nanosleep(CLOCK_REALTIME, 0, &length, NULL), 0);
	CHECK_TOOK(start, 3);
}

INSIDE_ONLY_CASE(futex_deadline_follows_the_wall_clock)
{
	nanos start = now();
	struct timespec end = deadline(CLOCK_REALTIME, 10);
	sem_t empty;

	OK(sem_init(&empty, 0, 0));
	later(step_clock, 100);
	FAILS(sem_timedwait(&empty, &end), ETIMEDOUT);
	CHECK_TOOK(start, 1);
}

INSIDE_ONLY_CASE(absolute_timer_follows_the_wall_clock)
{
	nanos start = now();
	struct itimerspec setting = {.it_value = deadline(CLOCK_REALTIME, 10)};
	timer_t timer;

	block_signal(SIGALRM);
	OK(timer_create(CLOCK_REALTIME, NULL, &timer));
	OK(timer_settime(timer, TIMER_ABSTIME, &setting, NULL));
	step_clock(8);
	await_signal(SIGALRM);
	CHECK_TOOK(start, 2);
}

INSIDE_ONLY_CASE(timerfd_is_cancelled_on_set)
{
	nanos start = now();
	int fd = OK(timerfd_create(CLOCK_REALTIME, 0));
	struct itimerspec setting = {.it_value = deadline(CLOCK_REALTIME, 10)};
	uint64_t count;

	OK(timerfd_settime(fd, TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET, &setting, NULL));
	later(step_clock, 2);
	FAILS(read(fd, &count, sizeof count), ECANCELED);
	CHECK_TOOK(start, 1);
}
