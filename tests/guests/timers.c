/* alarm, interval timers, POSIX timers and timerfd. */
#include "guest.h"

#include <sys/timerfd.h>

static struct itimerspec schedule(double first, double interval)
{
	return (struct itimerspec){.it_value = to_timespec(units(first)), .it_interval = to_timespec(units(interval))};
}

static void arm_itimer(int which, double first, double interval)
{
	struct itimerval setting = {.it_value = to_timeval(units(first)), .it_interval = to_timeval(units(interval))};

	OK(setitimer(which, &setting, NULL));
}

static nanos itimer_left(int which)
{
	struct itimerval setting;

	OK(getitimer(which, &setting));
	return from_timeval(setting.it_value);
}

static timer_t start_timer(clockid_t clock, struct sigevent event, double first, double interval)
{
	struct itimerspec setting = schedule(first, interval);
	timer_t timer;

	OK(timer_create(clock, &event, &timer));
	OK(timer_settime(timer, 0, &setting, NULL));
	return timer;
}

static struct sigevent by_signal(int signo)
{
	return (struct sigevent){.sigev_notify = SIGEV_SIGNAL, .sigev_signo = signo, .sigev_value.sival_int = 42};
}

static nanos timer_left(timer_t timer)
{
	struct itimerspec setting;

	OK(timer_gettime(timer, &setting));
	return from_timespec(setting.it_value);
}

static void arm_timerfd(int fd, double first, double interval)
{
	struct itimerspec setting = schedule(first, interval);

	OK(timerfd_settime(fd, 0, &setting, NULL));
}

static long read_timerfd(int fd)
{
	uint64_t count;

	return read(fd, &count, sizeof count) == sizeof count ? (long)count : -1;
}

#define CHECK_EXPIRIES(count, expected) CHECK_RANGE(count, expected, virtual_time ? (expected) : LONG_MAX)

CASE(alarm_fires)
{
	unsigned seconds = (unit + SECOND - 1) / SECOND;
	nanos start = now();

	block_signal(SIGALRM);
	CHECK_EQ(alarm(1000), 0);
	CHECK_RANGE(alarm(seconds), virtual_time ? 1000 : 1, 1000);
	CHECK_EQ(await_signal(SIGALRM).si_code, SI_KERNEL);
	CHECK_REACHED(now() - start, seconds * SECOND);
	CHECK_EQ(alarm(0), 0);
}

CASE(alarm_cancels_the_real_itimer)
{
	arm_itimer(ITIMER_REAL, NEVER, 0);
	nap(1);
	CHECK_LEFT(itimer_left(ITIMER_REAL), NEVER, 1);
	CHECK(alarm(0) > 0);
	CHECK_EQ(itimer_left(ITIMER_REAL), 0);
	if (virtual_time)
		nap(NEVER);
}

CASE(real_itimer_repeats)
{
	nanos start = now();

	block_signal(SIGALRM);
	arm_itimer(ITIMER_REAL, 1, 0.5);
	for (int i = 0; i < 4; i++) {
		await_signal(SIGALRM);
		CHECK_TOOK(start, 1 + 0.5 * i);
	}
}

CASE(unhandled_alarm_kills)
{
	nanos start = now();
	pid_t child = fork_child();

	if (child == 0) {
		arm_itimer(ITIMER_REAL, 1, 0);
		pause();
		_exit(1);
	}
	CHECK_KILLED(child, SIGALRM);
	CHECK_TOOK(start, 1);
}

/* Checks that a timer of one unit of CPU time stands still in a sleep, and fires during work. */
static void work_until_signal(int signo)
{
	nap(2);
	CHECK_EQ(caught[signo], 0);
	while (caught[signo] == 0)
		now();
	/* Linux charges these timers by sampling, so only virtual time makes them exact. */
	if (virtual_time)
		CHECK_REACHED(read_clock(CLOCK_PROCESS_CPUTIME_ID), units(1));
}

BUSY_CASE(virtual_itimer)
{
	count_signal(SIGVTALRM, 0);
	arm_itimer(ITIMER_VIRTUAL, 1, 0);
	work_until_signal(SIGVTALRM);
}

BUSY_CASE(profiling_itimer)
{
	count_signal(SIGPROF, 0);
	arm_itimer(ITIMER_PROF, 1, 0);
	work_until_signal(SIGPROF);
}

BUSY_CASE(timer_on_process_cpu_time)
{
	count_signal(SIGUSR1, 0);
	start_timer(CLOCK_PROCESS_CPUTIME_ID, by_signal(SIGUSR1), 1, 0);
	work_until_signal(SIGUSR1);
}

BUSY_CASE(timer_on_thread_cpu_time)
{
	count_signal(SIGUSR1, 0);
	start_timer(CLOCK_THREAD_CPUTIME_ID, by_signal(SIGUSR1), 1, 0);
	work_until_signal(SIGUSR1);
}

CASE(timer_signal_carries_its_value)
{
	nanos start = now();

	block_signal(SIGRTMIN);
	timer_t timer = start_timer(CLOCK_REALTIME, by_signal(SIGRTMIN), 1, 0);
	siginfo_t info = await_signal(SIGRTMIN);
	CHECK_TOOK(start, 1);
	CHECK_EQ(info.si_code, SI_TIMER);
	CHECK_EQ(info.si_value.sival_int, 42);
	CHECK_EQ(info.si_overrun, 0);
	CHECK_EQ(timer_left(timer), 0);
}

CASE(timer_counts_overruns)
{
	block_signal(SIGRTMIN);
	timer_t timer = start_timer(CLOCK_MONOTONIC, by_signal(SIGRTMIN), 0.5, 0.5);
	nap(2.25);
	siginfo_t info = await_signal(SIGRTMIN);
	CHECK_EXPIRIES(info.si_overrun, 3);
	CHECK_EQ(timer_getoverrun(timer), info.si_overrun);
	CHECK_EXPIRIES(await_signal(SIGRTMIN).si_overrun, 0);
}

CASE(fast_timer_with_blocked_signal_costs_nothing)
{
	double period = 100.0 * MICROSECOND / unit;
	nanos start = now();

	block_signal(SIGRTMIN);
	start_timer(CLOCK_MONOTONIC, by_signal(SIGRTMIN), period, period);
	nap(1);
	CHECK(await_signal(SIGRTMIN).si_overrun >= unit / (200 * MICROSECOND));
	CHECK_TOOK(start, 1);
}

static void on_timer_thread(union sigval value)
{
	put_byte(value.sival_int);
}

CASE(timer_starts_a_thread)
{
	struct channel fired = open_pipe();
	struct sigevent event = {
		.sigev_notify = SIGEV_THREAD,
		.sigev_notify_function = on_timer_thread,
		.sigev_value.sival_int = fired.writer,
	};
	nanos start = now();

	start_timer(CLOCK_MONOTONIC, event, 1, 1);
	get_byte(fired.reader);
	get_byte(fired.reader);
	CHECK_TOOK(start, 2);
}

CASE(silent_timer_only_counts_down)
{
	struct sigevent silent = {.sigev_notify = SIGEV_NONE};
	timer_t slow = start_timer(CLOCK_MONOTONIC, silent, NEVER, 0);
	timer_t fast = start_timer(CLOCK_MONOTONIC, silent, 0.5, 0);
	timer_t periodic = start_timer(CLOCK_MONOTONIC, silent, 0.75, 0.75);

	nap(1);
	CHECK_LEFT(timer_left(slow), NEVER, 1);
	CHECK_EQ(timer_left(fast), 0);
	CHECK_LEFT(timer_left(periodic), 0.75, 0.25);
}

static void take_signal(long signo)
{
	await_signal(signo);
}

CASE(timer_signals_the_named_thread)
{
	struct sigevent event = by_signal(SIGUSR1);
	struct thread *target = spawn(take_signal, SIGUSR1);
	nanos start = now();

	count_signal(SIGUSR1, 0);
	event.sigev_notify = SIGEV_THREAD_ID;
	event._sigev_un._tid = target->tid;
	start_timer(CLOCK_MONOTONIC, event, 1, 0);
	join(target);
	CHECK_TOOK(start, 1);
	CHECK_EQ(caught[SIGUSR1], 0);
}

CASE(timer_is_rearmed_and_deleted)
{
	struct itimerspec old;

	block_signal(SIGUSR1);
	timer_t timer = start_timer(CLOCK_MONOTONIC, by_signal(SIGUSR1), NEVER, 7);
	nap(1);
	struct itimerspec setting = {.it_value = deadline(CLOCK_MONOTONIC, 1)};
	OK(timer_settime(timer, TIMER_ABSTIME, &setting, &old));
	CHECK_LEFT(from_timespec(old.it_value), NEVER, 1);
	CHECK_EQ(from_timespec(old.it_interval), units(7));
	await_signal(SIGUSR1);
	CHECK_REACHED(now(), from_timespec(setting.it_value));
	OK(timer_delete(timer));
	FAILS(timer_gettime(timer, &old), EINVAL);
}

CASE(fork_inherits_no_timer)
{
	timer_t timer = start_timer(CLOCK_MONOTONIC, by_signal(SIGUSR1), NEVER, 0);
	struct itimerspec setting;

	arm_itimer(ITIMER_REAL, NEVER, 0);
	pid_t child = fork_child();
	if (child == 0) {
		CHECK_EQ(itimer_left(ITIMER_REAL), 0);
		FAILS(timer_gettime(timer, &setting), EINVAL);
		_exit(0);
	}
	CHECK_EXITS(child, 0);
	CHECK_LEFT(timer_left(timer), NEVER, 0);
}

STAGE(await_inherited_alarm)
{
	struct itimerspec setting;

	FAILS(syscall(SYS_timer_gettime, 0, &setting), EINVAL);
	await_signal(SIGALRM);
}

CASE(exec_keeps_only_the_itimer)
{
	nanos start = now();
	pid_t child = fork_child();

	if (child == 0) {
		block_signal(SIGALRM);
		arm_itimer(ITIMER_REAL, 2, 0);
		start_timer(CLOCK_MONOTONIC, by_signal(SIGKILL), virtual_time ? 1 : NEVER, 0);
		exec_stage("await_inherited_alarm");
	}
	CHECK_EXITS(child, 0);
	CHECK_TOOK(start, 2);
}

CASE(timerfd_counts_expiries)
{
	int fd = OK(timerfd_create(CLOCK_BOOTTIME, 0));
	nanos start = now();

	arm_timerfd(fd, 1, 0.5);
	long first = read_timerfd(fd);
	CHECK_EXPIRIES(first, 1);
	CHECK_TOOK(start, 1);
	nap(1.75);
	CHECK_EXPIRIES(first + read_timerfd(fd), 4);
}

CASE(timerfd_rearming_forgets_expiries)
{
	int fd = OK(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK));
	struct itimerspec setting;

	FAILS(read_timerfd(fd), EAGAIN);
	arm_timerfd(fd, 0.5, 0);
	nap(1);
	arm_timerfd(fd, NEVER, 3);
	FAILS(read_timerfd(fd), EAGAIN);
	nap(1);
	OK(timerfd_gettime(fd, &setting));
	CHECK_LEFT(from_timespec(setting.it_value), NEVER, 1);
	CHECK_EQ(from_timespec(setting.it_interval), units(3));
}

CASE(timerfd_absolute)
{
	int fd = OK(timerfd_create(CLOCK_REALTIME, 0));
	struct itimerspec past = {.it_value = {1, 0}};
	struct itimerspec future = {.it_value = deadline(CLOCK_REALTIME, 1)};

	OK(timerfd_settime(fd, TFD_TIMER_ABSTIME, &past, NULL));
	CHECK_EQ(read_timerfd(fd), 1);
	OK(timerfd_settime(fd, TFD_TIMER_ABSTIME, &future, NULL));
	CHECK_EQ(read_timerfd(fd), 1);
	CHECK_REACHED(read_clock(CLOCK_REALTIME), from_timespec(future.it_value));
}

CASE(timerfd_is_shared_by_dup_and_fork)
{
	int original = OK(timerfd_create(CLOCK_MONOTONIC, 0));
	int copy = OK(dup(original));
	nanos start = now();
	pid_t child = fork_child();

	if (child == 0) {
		arm_timerfd(original, 1, 0);
		_exit(0);
	}
	close_fd(original);
	CHECK_EQ(read_timerfd(copy), 1);
	CHECK_TOOK(start, 1);
	CHECK_EXITS(child, 0);
}

CASE(timerfds_are_apart)
{
	int slow = OK(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK));
	int closed = OK(timerfd_create(CLOCK_MONOTONIC, 0));

	arm_timerfd(slow, NEVER, 0);
	arm_timerfd(closed, 0.5, 0.5);
	close_fd(closed);
	CHECK_EQ(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK), closed);
	nap(1);
	FAILS(read_timerfd(slow), EAGAIN);
	FAILS(read_timerfd(closed), EAGAIN);
}
