/* Bad arguments get the error that Linux gives. The calls are raw, so that no library checks first. */
#include "guest.h"

#include <linux/futex.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <sys/timerfd.h>

/* Addresses that are never mapped: in the first page, and in the kernel's half. */
#define BAD 8L
#define KERNEL (-4096L)

#define NO_SUCH_CLOCK 99
#define NO_SUCH_FD 999

static const struct timespec bad_times[] = {{0, SECOND}, {0, -1}, {-1, 0}};
static const struct timespec instant = {0, 1};

static int epoll_of(int fd)
{
	struct epoll_event event = {.events = EPOLLIN};
	int epoll = OK(epoll_create1(0));

	OK(epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event));
	return epoll;
}

CASE(bad_pointers_to_clocks)
{
	FAILS(syscall(SYS_clock_gettime, CLOCK_MONOTONIC, BAD), EFAULT);
	FAILS(syscall(SYS_clock_gettime, CLOCK_REALTIME, KERNEL), EFAULT);
	FAILS(syscall(SYS_clock_gettime, CLOCK_THREAD_CPUTIME_ID, NULL), EFAULT);
	FAILS(syscall(SYS_clock_getres, CLOCK_MONOTONIC, BAD), EFAULT);
	FAILS(syscall(SYS_gettimeofday, BAD, NULL), EFAULT);
	FAILS(syscall(SYS_time, BAD), EFAULT);
	FAILS(syscall(SYS_times, BAD), EFAULT);
	FAILS(syscall(SYS_getrusage, RUSAGE_SELF, BAD), EFAULT);
	FAILS(syscall(SYS_sysinfo, BAD), EFAULT);
	FAILS(syscall(SYS_adjtimex, BAD), EFAULT);
	FAILS(syscall(SYS_getrandom, BAD, 8L, 0), EFAULT);
}

CASE(read_only_and_half_mapped_results)
{
	char *pages = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	CHECK(pages != MAP_FAILED);
	OK(mprotect(pages + 4096, 4096, PROT_READ));
	FAILS(syscall(SYS_clock_gettime, CLOCK_MONOTONIC, pages + 4096), EFAULT);
	FAILS(syscall(SYS_clock_gettime, CLOCK_MONOTONIC, pages + 4096 - 8), EFAULT);
	OK(mprotect(pages + 4096, 4096, PROT_NONE));
	FAILS(syscall(SYS_nanosleep, pages + 4096 - 8, NULL), EFAULT);
}

CASE(bad_pointers_to_waits)
{
	sigset_t set = signal_set(SIGUSR1);
	uint32_t word = 0;

	FAILS(syscall(SYS_nanosleep, BAD, NULL), EFAULT);
	FAILS(syscall(SYS_clock_nanosleep, CLOCK_MONOTONIC, 0, NULL, NULL), EFAULT);
	FAILS(syscall(SYS_poll, BAD, 1, -1), EFAULT);
	FAILS(syscall(SYS_ppoll, NULL, 0, BAD, NULL, 8L), EFAULT);
	FAILS(syscall(SYS_ppoll, NULL, 0, NULL, BAD, 8L), EFAULT);
	FAILS(syscall(SYS_select, 1, BAD, NULL, NULL, NULL), EFAULT);
	FAILS(syscall(SYS_select, 0, NULL, NULL, NULL, BAD), EFAULT);
	FAILS(syscall(SYS_pselect6, 0, NULL, NULL, NULL, NULL, BAD), EFAULT);
	FAILS(syscall(SYS_epoll_wait, epoll_of(OK(eventfd(1, 0))), BAD, 1, -1), EFAULT);
	FAILS(syscall(SYS_futex, BAD, FUTEX_WAIT, 0, NULL), EFAULT);
	FAILS(syscall(SYS_futex, BAD, FUTEX_WAKE, 1), EFAULT);
	FAILS(syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, BAD), EFAULT);
	FAILS(syscall(SYS_rt_sigsuspend, BAD, 8L), EFAULT);
	FAILS(syscall(SYS_rt_sigtimedwait, BAD, NULL, NULL, 8L), EFAULT);
	FAILS(syscall(SYS_rt_sigtimedwait, &set, NULL, BAD, 8L), EFAULT);
}

CASE(bad_pointer_for_time_left)
{
	struct timespec length = to_timespec(units(NEVER));

	OK(syscall(SYS_nanosleep, &instant, BAD));
	count_signal(SIGUSR1, 0);
	later(signal_process, SIGUSR1);
	FAILS(syscall(SYS_nanosleep, &length, BAD), EFAULT);
}

CASE(bad_pointers_to_timers)
{
	int fd = OK(timerfd_create(CLOCK_MONOTONIC, 0));
	int timer;

	FAILS(syscall(SYS_setitimer, ITIMER_REAL, BAD, NULL), EFAULT);
	FAILS(syscall(SYS_getitimer, ITIMER_REAL, BAD), EFAULT);
	FAILS(syscall(SYS_timer_create, CLOCK_MONOTONIC, BAD, &timer), EFAULT);
	FAILS(syscall(SYS_timer_create, CLOCK_MONOTONIC, NULL, BAD), EFAULT);
	OK(syscall(SYS_timer_create, CLOCK_MONOTONIC, NULL, &timer));
	FAILS(syscall(SYS_timer_settime, timer, 0, BAD, NULL), EFAULT);
	FAILS(syscall(SYS_timer_gettime, timer, BAD), EFAULT);
	FAILS(syscall(SYS_timerfd_settime, fd, 0, BAD, NULL), EFAULT);
	FAILS(syscall(SYS_timerfd_gettime, fd, BAD), EFAULT);
}

CASE(bad_pointers_to_files)
{
	struct channel link = open_pipe();
	struct channel sockets = open_socketpair(SOCK_STREAM);
	struct stat status;

	FAILS(syscall(SYS_readv, link.reader, BAD, 1), EFAULT);
	FAILS(syscall(SYS_writev, link.writer, BAD, 1), EFAULT);
	FAILS(syscall(SYS_write, link.writer, BAD, 1L), EFAULT);
	put_byte(link.writer);
	FAILS(syscall(SYS_read, link.reader, BAD, 1L), EFAULT);
	get_byte(link.reader);
	FAILS(syscall(SYS_sendmsg, sockets.writer, BAD, 0), EFAULT);
	FAILS(syscall(SYS_recvmsg, sockets.reader, BAD, 0), EFAULT);
	FAILS(syscall(SYS_stat, BAD, &status), EFAULT);
	FAILS(syscall(SYS_stat, ".", BAD), EFAULT);
	FAILS(syscall(SYS_openat, AT_FDCWD, BAD, O_RDONLY), EFAULT);
	FAILS(syscall(SYS_utimensat, AT_FDCWD, ".", BAD, 0), EFAULT);
	FAILS(syscall(SYS_execve, BAD, NULL, NULL), EFAULT);
}

CASE(huge_counts)
{
	struct channel link = open_socketpair(SOCK_STREAM);
	struct pollfd entry = {.fd = link.reader, .events = POLLIN};
	struct epoll_event event;
	char byte = 0;
	struct iovec part = {&byte, 1};
	struct iovec endless = {&byte, -1};
	struct msghdr message = {.msg_iov = &part, .msg_iovlen = 1L << 40};
	int epoll = epoll_of(link.reader);

	FAILS(syscall(SYS_poll, &entry, INT_MAX, -1), EINVAL);
	FAILS(syscall(SYS_ppoll, &entry, UINT_MAX, NULL, NULL, 8L), EINVAL);
	FAILS(syscall(SYS_select, -1, NULL, NULL, NULL, NULL), EINVAL);
	FAILS(syscall(SYS_epoll_wait, epoll, &event, INT_MAX, -1), EINVAL);
	FAILS(syscall(SYS_epoll_wait, epoll, &event, 0, -1), EINVAL);
	FAILS(syscall(SYS_readv, link.reader, &part, INT_MAX), EINVAL);
	FAILS(syscall(SYS_writev, link.writer, &part, IOV_MAX + 1), EINVAL);
	FAILS(syscall(SYS_writev, link.writer, &endless, 1), EINVAL);
	FAILS(syscall(SYS_read, link.reader, &byte, -1L), EFAULT);
	FAILS(syscall(SYS_sendmsg, link.writer, &message, 0), EMSGSIZE);
	FAILS(syscall(SYS_recvmsg, link.reader, &message, 0), EMSGSIZE);
}

/* Linux looks no further than the descriptor table, and writes no more events than there are. */
CASE(huge_counts_that_are_valid)
{
	static fd_set sets[1024];
	static struct epoll_event events[2];
	int ready = OK(eventfd(1, 0));

	FD_SET(ready, &sets[0]);
	CHECK_EQ(syscall(SYS_select, INT_MAX, sets, NULL, NULL, NULL), 1);
	CHECK_EQ(syscall(SYS_epoll_wait, epoll_of(ready), events, 100000000, -1), 1);
}

CASE(invalid_times)
{
	int fd = OK(timerfd_create(CLOCK_MONOTONIC, 0));
	sigset_t set = signal_set(SIGUSR1);
	struct itimerval bad_itimer = {.it_value = {0, 1000000}};
	uint32_t word = 0;
	int timer;

	OK(syscall(SYS_timer_create, CLOCK_MONOTONIC, NULL, &timer));
	for (int i = 0; i < COUNT(bad_times); i++) {
		struct timespec bad = bad_times[i];
		struct itimerspec setting = {.it_value = bad};

		FAILS(syscall(SYS_nanosleep, &bad, NULL), EINVAL);
		FAILS(syscall(SYS_clock_nanosleep, CLOCK_REALTIME, TIMER_ABSTIME, &bad, NULL), EINVAL);
		FAILS(syscall(SYS_ppoll, NULL, 0, &bad, NULL, 8L), EINVAL);
		FAILS(syscall(SYS_pselect6, 0, NULL, NULL, NULL, &bad, NULL), EINVAL);
		FAILS(syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, &bad), EINVAL);
		FAILS(syscall(SYS_rt_sigtimedwait, &set, NULL, &bad, 8L), EINVAL);
		FAILS(syscall(SYS_timer_settime, timer, 0, &setting, NULL), EINVAL);
		FAILS(syscall(SYS_timerfd_settime, fd, 0, &setting, NULL), EINVAL);
	}
	FAILS(syscall(SYS_select, 0, NULL, NULL, NULL, &(struct timeval){-1, 0}), EINVAL);
	FAILS(syscall(SYS_setitimer, ITIMER_REAL, &bad_itimer, NULL), EINVAL);
}

CASE(invalid_clocks_and_timers)
{
	struct sigevent no_such_signal = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = 999};
	struct sigevent no_such_method = {.sigev_notify = 99, .sigev_signo = SIGUSR1};
	struct itimerspec setting = {0};
	struct timespec t;
	int timer;

	FAILS(clock_gettime(NO_SUCH_CLOCK, &t), EINVAL);
	FAILS(clock_getres(NO_SUCH_CLOCK, &t), EINVAL);
	FAILS(syscall(SYS_clock_nanosleep, NO_SUCH_CLOCK, 0, &instant, NULL), EINVAL);
	FAILS(syscall(SYS_clock_nanosleep, CLOCK_MONOTONIC_RAW, 0, &instant, NULL), EOPNOTSUPP);
	FAILS(syscall(SYS_timer_create, NO_SUCH_CLOCK, NULL, &timer), EINVAL);
	FAILS(syscall(SYS_timer_create, CLOCK_MONOTONIC, &no_such_signal, &timer), EINVAL);
	FAILS(syscall(SYS_timer_create, CLOCK_MONOTONIC, &no_such_method, &timer), EINVAL);
	FAILS(syscall(SYS_timer_delete, 12345), EINVAL);
	FAILS(syscall(SYS_getitimer, 9, &setting), EINVAL);
	FAILS(timerfd_create(CLOCK_PROCESS_CPUTIME_ID, 0), EINVAL);
	FAILS(timerfd_create(CLOCK_MONOTONIC, 1), EINVAL);
	FAILS(timerfd_settime(OK(timerfd_create(CLOCK_MONOTONIC, 0)), 0x100, &setting, NULL), EINVAL);
	FAILS(timerfd_settime(OK(eventfd(0, 0)), 0, &setting, NULL), EINVAL);
	FAILS(timerfd_settime(NO_SUCH_FD, 0, &setting, NULL), EBADF);
}

CASE(invalid_waits)
{
	sigset_t set = signal_set(SIGUSR1);
	struct epoll_event event;
	uint32_t words[2] = {0};
	char byte;

	FAILS(syscall(SYS_futex, (char *)words + 1, FUTEX_WAIT_PRIVATE, 0, NULL), EINVAL);
	FAILS(syscall(SYS_futex, words, FUTEX_WAIT_BITSET_PRIVATE, 0, NULL, NULL, 0L), EINVAL);
	FAILS(syscall(SYS_futex, words, FUTEX_CMP_REQUEUE_PRIVATE, -1, 1L, words + 1, 0L), EINVAL);
	FAILS(syscall(SYS_futex, words, 99, 0, NULL), ENOSYS);
	FAILS(syscall(SYS_futex, words, FUTEX_UNLOCK_PI_PRIVATE, 0, NULL), EPERM);
	FAILS(syscall(SYS_ppoll, NULL, 0, NULL, &set, 4L), EINVAL);
	FAILS(syscall(SYS_rt_sigsuspend, &set, 4L), EINVAL);
	FAILS(epoll_wait(NO_SUCH_FD, &event, 1, -1), EBADF);
	FAILS(epoll_wait(open_pipe().reader, &event, 1, -1), EINVAL);
	FAILS(read(NO_SUCH_FD, &byte, 1), EBADF);
	FAILS(read(OK(eventfd(0, 0)), &byte, 1), EINVAL);
	FAILS(read(OK(timerfd_create(CLOCK_MONOTONIC, 0)), &byte, 1), EINVAL);
	FAILS(read(OK(epoll_create1(0)), &byte, 1), EINVAL);
	FAILS(waitpid(-1, NULL, 0x100), EINVAL);
	FAILS(syscall(SYS_waitid, P_ALL, 0, NULL, 0, NULL), EINVAL);
}
