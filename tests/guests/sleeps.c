/* Sleeps, and what is left of them when they are cut short. */
#include "guest.h"

static const clockid_t sleep_clocks[] = {CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_BOOTTIME, CLOCK_TAI};

CASE(nanosleep_system_call)
{
	struct timespec length = to_timespec(units(1));
	struct timespec left = {7, 7};
	nanos start = now();

	OK(syscall(SYS_nanosleep, &length, &left));
	CHECK_TOOK(start, 1);
	CHECK_EQ(from_timespec(left), 7 * SECOND + 7);
}

CASE(relative_on_every_clock)
{
	struct timespec length = to_timespec(units(0.5));

	for (int i = 0; i < COUNT(sleep_clocks); i++) {
		nanos start = now();

		CHECK_EQ(clock_nanosleep(sleep_clocks[i], 0, &length, NULL), 0);
		CHECK_TOOK(start, 0.5);
	}
}

CASE(absolute_on_every_clock)
{
	for (int i = 0; i < COUNT(sleep_clocks); i++) {
		struct timespec end = deadline(sleep_clocks[i], 0.5);

		CHECK_EQ(clock_nanosleep(sleep_clocks[i], TIMER_ABSTIME, &end, NULL), 0);
		CHECK_REACHED(read_clock(sleep_clocks[i]), from_timespec(end));
	}
}

CASE(zero_and_past_return_at_once)
{
	struct timespec zero = {0, 0};
	nanos start = now();

	OK(nanosleep(&zero, NULL));
	CHECK_EQ(clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &zero, NULL), 0);
	CHECK_EQ(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &zero, NULL), 0);
	CHECK_TOOK(start, 0);
}

CASE(interrupted_sleep_reports_time_left)
{
	struct timespec length = to_timespec(units(NEVER));
	struct timespec left = {-1, 0};
	nanos start = now();

	count_signal(SIGUSR1, SA_RESTART);
	later(signal_process, SIGUSR1);
	FAILS(nanosleep(&length, &left), EINTR);
	CHECK_TOOK(start, 1);
	CHECK_LEFT(from_timespec(left), NEVER, 1);
}

CASE(interrupted_absolute_sleep_reports_nothing)
{
	struct timespec end = deadline(CLOCK_MONOTONIC, NEVER);
	struct timespec left = {7, 0};

	count_signal(SIGUSR1, 0);
	later(signal_process, SIGUSR1);
	CHECK_EQ(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &end, &left), EINTR);
	CHECK_EQ(from_timespec(left), 7 * SECOND);
}

CASE(longest_sleep_does_not_overflow)
{
	struct timespec longest = {LONG_MAX, SECOND - 1};
	struct timespec left;
	nanos start = now();

	count_signal(SIGUSR1, 0);
	later(signal_process, SIGUSR1);
	FAILS(nanosleep(&longest, &left), EINTR);
	CHECK(left.tv_sec > 100L * 365 * 86400);
	later(signal_process, SIGUSR1);
	CHECK_EQ(clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &longest, NULL), EINTR);
	CHECK_TOOK(start, 2);
}

CASE(sleeps_overlap)
{
	struct thread *sleepers[3];
	nanos start = now();

	for (int i = 0; i < COUNT(sleepers); i++)
		sleepers[i] = spawn(nap_for, i + 1);
	for (int i = 0; i < COUNT(sleepers); i++) {
		join(sleepers[i]);
		CHECK_TOOK(start, i + 1);
	}
}

/* Stops a child that sleeps for `length` units after one unit, and continues it `gap` units later. */
static void stop_a_sleeper(int length, int gap)
{
	struct channel release = open_pipe();
	pid_t child = fork_child();

	if (child == 0) {
		struct timespec t = to_timespec(units(length));

		OK(nanosleep(&t, NULL));
		/* However late the stop comes, there must still be a process to stop. */
		get_byte(release.reader);
		_exit(0);
	}
	nap(1);
	OK(kill(child, SIGSTOP));
	CHECK_STOPS(child, SIGSTOP);
	put_byte(release.writer);
	nap(gap);
	OK(kill(child, SIGCONT));
	CHECK_EXITS(child, 0);
}

CASE(stop_keeps_the_deadline)
{
	nanos start = now();

	stop_a_sleeper(3, 1);
	CHECK_TOOK(start, 3);
}

CASE(deadline_passes_while_stopped)
{
	nanos start = now();

	stop_a_sleeper(2, 2);
	CHECK_TOOK(start, 3);
}

static void burn_forever(long n)
{
	for (;;)
		burn(n);
}

BUSY_CASE(sleep_on_process_cpu_time)
{
	struct timespec length = to_timespec(units(1));
	nanos before = read_clock(CLOCK_PROCESS_CPUTIME_ID);

	spawn(burn_forever, 1);
	CHECK_EQ(clock_nanosleep(CLOCK_PROCESS_CPUTIME_ID, 0, &length, NULL), 0);
	CHECK_REACHED(read_clock(CLOCK_PROCESS_CPUTIME_ID) - before, units(1));
}
