/* Every way to read the time. */
#include "guest.h"

#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <sys/times.h>
#include <sys/timex.h>
#include <x86intrin.h>

static const clockid_t fine_clocks[] = {
	CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_MONOTONIC_RAW, CLOCK_BOOTTIME, CLOCK_TAI,
};

static nanos read_clock_raw(clockid_t clock)
{
	struct timespec t;

	OK(syscall(SYS_clock_gettime, clock, &t));
	return from_timespec(t);
}

static nanos usage_time(const struct rusage *usage)
{
	return from_timeval(usage->ru_utime) + from_timeval(usage->ru_stime);
}

static nanos used_by(int who)
{
	struct rusage usage;

	OK(getrusage(who, &usage));
	return usage_time(&usage);
}

/* Checks a time that was rounded down by up to `grain`. */
#define CHECK_ROUNDED(value, n, grain) \
	CHECK_RANGE(value, units(n) - (grain), virtual_time ? units(n) + SLACK + (grain) : LONG_MAX)

CASE(all_clocks_advance)
{
	nanos before[COUNT(fine_clocks)];

	for (int i = 0; i < COUNT(fine_clocks); i++)
		before[i] = read_clock(fine_clocks[i]);
	nap(1);
	/* The raw clock is not slewed, so natively it may run a little slower than the sleep's. */
	for (int i = 0; i < COUNT(fine_clocks); i++)
		CHECK_ROUNDED(read_clock(fine_clocks[i]) - before[i], 1, virtual_time ? 0 : unit / 5);
}

CASE(coarse_clocks_trail_fine_ones)
{
	nap(1);
	nanos coarse_wall = read_clock(CLOCK_REALTIME_COARSE);
	nanos coarse_monotonic = read_clock(CLOCK_MONOTONIC_COARSE);

	CHECK_REACHED(read_clock(CLOCK_REALTIME), coarse_wall);
	CHECK_REACHED(now(), coarse_monotonic);
}

CASE(vdso_and_system_call_agree)
{
	for (int round = 0; round < 200; round++) {
		clockid_t clock = fine_clocks[round % COUNT(fine_clocks)];
		nanos first = read_clock(clock);
		nanos second = read_clock_raw(clock);

		CHECK_REACHED(second, first);
		CHECK_REACHED(read_clock(clock), second);
		if (round == 100)
			nap(1);
	}
}

CASE(gettimeofday_and_time_agree)
{
	struct timeval library;
	struct timeval raw;
	struct timezone zone;
	time_t stored;

	nap(1);
	time_t first_second = read_clock(CLOCK_REALTIME_COARSE) / SECOND;
	nanos before = read_clock(CLOCK_REALTIME) - MICROSECOND;
	OK(gettimeofday(&library, NULL));
	OK(syscall(SYS_gettimeofday, &raw, &zone));
	OK(syscall(SYS_gettimeofday, NULL, NULL));
	time_t from_library = time(NULL);
	time_t from_call = syscall(SYS_time, &stored);
	nanos after = read_clock(CLOCK_REALTIME);

	CHECK_RANGE(from_timeval(library), before, after);
	CHECK_RANGE(from_timeval(raw), from_timeval(library), after);
	CHECK_RANGE(from_library, first_second, after / SECOND);
	CHECK_RANGE(from_call, from_library, after / SECOND);
	CHECK_EQ(stored, from_call);
}

CASE(resolutions_agree)
{
	for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_BOOTTIME; clock++) {
		struct timespec library;
		struct timespec raw;

		OK(clock_getres(clock, &library));
		OK(syscall(SYS_clock_getres, clock, &raw));
		OK(clock_getres(clock, NULL));
		CHECK_RANGE(from_timespec(library), 1, 10 * MILLISECOND);
		CHECK_EQ(from_timespec(raw), from_timespec(library));
	}
}

static void check_time_is_ordered(long count)
{
	static _Atomic nanos latest;

	for (long i = 0; i < count; i++) {
		nanos seen = latest;
		nanos time = now();

		CHECK(time >= seen);
		latest = time;
	}
}

CASE(monotonic_across_threads)
{
	struct thread *other = spawn(check_time_is_ordered, 100000);

	check_time_is_ordered(100000);
	join(other);
}

CASE(sleep_uses_no_cpu_time)
{
	nanos process = read_clock(CLOCK_PROCESS_CPUTIME_ID);
	nanos thread = read_clock(CLOCK_THREAD_CPUTIME_ID);
	nanos usage = used_by(RUSAGE_SELF);

	nap(1);
	CHECK_REACHED(read_clock(CLOCK_PROCESS_CPUTIME_ID), process);
	CHECK_REACHED(read_clock(CLOCK_THREAD_CPUTIME_ID), thread);
	CHECK_REACHED(used_by(RUSAGE_SELF), usage);
}

static struct channel done;

static void burn_and_wait(long fd)
{
	burn(1);
	put_byte(done.writer);
	get_byte(fd);
}

BUSY_CASE(cpu_clock_of_another_thread)
{
	struct channel release = open_pipe();
	nanos own = read_clock(CLOCK_THREAD_CPUTIME_ID);
	clockid_t clock;

	done = open_pipe();
	struct thread *worker = spawn(burn_and_wait, release.reader);
	get_byte(done.reader);
	CHECK_EQ(pthread_getcpuclockid(worker->handle, &clock), 0);
	CHECK_REACHED(read_clock(clock), units(1));
	CHECK_REACHED(read_clock(CLOCK_THREAD_CPUTIME_ID), own);
	put_byte(release.writer);
	join(worker);
	CHECK_REACHED(read_clock(CLOCK_PROCESS_CPUTIME_ID), units(1));
}

BUSY_CASE(cpu_clock_of_another_process)
{
	struct channel release = open_pipe();
	struct timespec t;
	clockid_t clock;

	done = open_pipe();
	pid_t child = fork_child();
	if (child == 0) {
		burn_and_wait(release.reader);
		_exit(0);
	}
	get_byte(done.reader);
	CHECK_EQ(clock_getcpuclockid(child, &clock), 0);
	CHECK_REACHED(read_clock(clock), units(1));
	put_byte(release.writer);
	CHECK_EXITS(child, 0);
	FAILS(clock_gettime(clock, &t), EINVAL);
}

BUSY_CASE(getrusage_counts_own_time)
{
	burn(1);
	CHECK_ROUNDED(used_by(RUSAGE_SELF), 1, MILLISECOND);
	CHECK_ROUNDED(used_by(RUSAGE_THREAD), 1, MILLISECOND);
	CHECK_EQ(used_by(RUSAGE_CHILDREN), 0);
}

BUSY_CASE(child_time_is_counted_when_reaped)
{
	struct rusage usage;
	struct tms ticks;

	burn(1);
	pid_t child = fork_child();
	if (child == 0) {
		CHECK_REACHED(read_clock(CLOCK_PROCESS_CPUTIME_ID), 0);
		burn(1);
		_exit(0);
	}
	CHECK_EQ(wait4(child, NULL, 0, &usage), child);
	CHECK_ROUNDED(usage_time(&usage), 1, MILLISECOND);
	CHECK_ROUNDED(used_by(RUSAGE_CHILDREN), 1, MILLISECOND);

	nanos tick = SECOND / sysconf(_SC_CLK_TCK);
	times(&ticks);
	CHECK_ROUNDED((ticks.tms_utime + ticks.tms_stime) * tick, 1, 2 * tick);
	CHECK_ROUNDED((ticks.tms_cutime + ticks.tms_cstime) * tick, 1, 2 * tick);
}

CASE(times_counts_elapsed_ticks)
{
	nanos tick = SECOND / sysconf(_SC_CLK_TCK);
	struct tms ticks;
	clock_t before = times(&ticks);

	nap(1);
	CHECK_ROUNDED((syscall(SYS_times, NULL) - before) * tick, 1, virtual_time ? tick : unit);
}

CASE(sysinfo_uptime)
{
	struct sysinfo info;

	nap(1);
	nanos before = read_clock(CLOCK_BOOTTIME);
	OK(sysinfo(&info));
	CHECK_RANGE(info.uptime, before / SECOND, read_clock(CLOCK_BOOTTIME) / SECOND + 1);
	CHECK(info.totalram > 0);
}

static void check_uptime_file(int fd)
{
	char text[64] = "";
	nanos before = read_clock(CLOCK_BOOTTIME);

	OK(read(fd, text, sizeof text - 1));
	CHECK_RANGE(atof(text) * SECOND, before - 11 * MILLISECOND, read_clock(CLOCK_BOOTTIME) + MILLISECOND);
}

CASE(proc_uptime)
{
	check_uptime_file(OK(open("/proc/uptime", O_RDONLY)));
	nap(1);
	check_uptime_file(OK(open("/proc/uptime", O_RDONLY)));
}

CASE(proc_uptime_rewound)
{
	int fd = OK(open("/proc/uptime", O_RDONLY));

	check_uptime_file(fd);
	nap(1);
	OK(lseek(fd, 0, SEEK_SET));
	check_uptime_file(fd);
}

static nanos timex_time(const struct timex *state)
{
	return state->time.tv_sec * SECOND + state->time.tv_usec * (state->status & STA_NANO ? 1 : MICROSECOND);
}

CASE(adjtimex_reads_the_wall_clock)
{
	struct timex old_call = {0};
	struct timex new_call = {0};

	nap(1);
	nanos before = read_clock(CLOCK_REALTIME) - MICROSECOND;
	OK(syscall(SYS_adjtimex, &old_call));
	OK(clock_adjtime(CLOCK_REALTIME, &new_call));
	CHECK_RANGE(timex_time(&old_call), before, read_clock(CLOCK_REALTIME));
	CHECK_RANGE(timex_time(&new_call), before, read_clock(CLOCK_REALTIME));
}

CASE(tsc_follows_the_clock)
{
	unsigned processor;
	uint64_t first = __rdtsc();

	nap(1);
	uint64_t second = __rdtscp(&processor);
	nap(2);
	uint64_t third = __rdtsc();

	/* No processor counts slower than 100 MHz. */
	CHECK_RANGE(second - first, units(1) / 10, LONG_MAX);
	CHECK_RANGE(third - second, units(2) / 10, LONG_MAX);
	if (virtual_time)
		CHECK_RANGE((third - second) / ((second - first) / 1000), 1999, 2001);
}

/* A trapped rdtsc raises SIGSEGV, and Linux resets the handler of a fault that is blocked or ignored. */
CASE(tsc_keeps_blocked_sigsegv_handler)
{
	struct sigaction action;
	sigset_t mask;

	count_signal(SIGSEGV, 0);
	block_signal(SIGSEGV);
	CHECK(__rdtsc() != 0);
	OK(sigaction(SIGSEGV, NULL, &action));
	CHECK(action.sa_handler == on_counted_signal);
	OK(sigprocmask(SIG_BLOCK, NULL, &mask));
	CHECK(sigismember(&mask, SIGSEGV));
	unblock_signal(SIGSEGV);
	CHECK_EQ(caught[SIGSEGV], 0);
}

CASE(tsc_keeps_sigsegv_ignored)
{
	handle_signal(SIGSEGV, SIG_IGN, 0);
	CHECK(__rdtsc() != 0);
	CHECK(signal(SIGSEGV, SIG_DFL) == SIG_IGN);
}

/* Returns the timestamp of a datagram that lay in its queue for a unit, and when it was sent. */
static void receive_stamp(int option, void *stamp, size_t size, nanos *sent)
{
	struct channel link = open_socketpair(SOCK_DGRAM);
	_Alignas(struct cmsghdr) char control[64];
	char byte;
	struct iovec part = {&byte, 1};
	struct msghdr message = {
		.msg_iov = &part, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control,
	};

	OK(setsockopt(link.reader, SOL_SOCKET, option, &(int){1}, sizeof(int)));
	*sent = read_clock(CLOCK_REALTIME);
	put_byte(link.writer);
	nap(1);
	CHECK_EQ(recvmsg(link.reader, &message, 0), 1);
	struct cmsghdr *header = CMSG_FIRSTHDR(&message);
	CHECK(header != NULL);
	CHECK_EQ(header->cmsg_type, option);
	memcpy(stamp, CMSG_DATA(header), size);
}

CASE(socket_timestamps)
{
	struct timeval micro;
	struct timespec nano;
	nanos sent;

	receive_stamp(SO_TIMESTAMP, &micro, sizeof micro, &sent);
	CHECK_RANGE(from_timeval(micro), sent - MICROSECOND, read_clock(CLOCK_REALTIME));
	receive_stamp(SO_TIMESTAMPNS, &nano, sizeof nano, &sent);
	CHECK_RANGE(from_timespec(nano), sent, read_clock(CLOCK_REALTIME));
}
