/* poll, select, epoll, and the descriptors that are made to be polled. */
#include "guest.h"

#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/select.h>
#include <sys/signalfd.h>
#include <sys/timerfd.h>

static void watch(int epoll, int operation, int fd, uint32_t events)
{
	struct epoll_event event = {.events = events, .data.fd = fd};

	OK(epoll_ctl(epoll, operation, fd, &event));
}

static int epoll_of(int fd, uint32_t events)
{
	int epoll = OK(epoll_create1(0));

	watch(epoll, EPOLL_CTL_ADD, fd, events);
	return epoll;
}

/* Each of these waits up to n units for fd to be readable, and returns what its call does. */

static int wait_poll(int fd, double n)
{
	struct pollfd entry = {.fd = fd, .events = POLLIN};
	int ready = poll(&entry, 1, units_ms(n));

	CHECK_EQ(entry.revents & POLLIN, ready == 1 ? POLLIN : 0);
	return ready;
}

static int wait_ppoll(int fd, double n)
{
	struct pollfd entry = {.fd = fd, .events = POLLIN};
	struct timespec limit = to_timespec(units(n));

	return ppoll(&entry, 1, &limit, NULL);
}

static fd_set set_of(int fd)
{
	fd_set set;

	FD_ZERO(&set);
	FD_SET(fd, &set);
	return set;
}

static int wait_select(int fd, double n)
{
	struct timeval limit = to_timeval(units(n));
	fd_set set = set_of(fd);
	int ready = syscall(SYS_select, fd + 1, &set, NULL, NULL, &limit);

	CHECK_EQ(FD_ISSET(fd, &set), ready != 0);
	return ready;
}

static int wait_pselect(int fd, double n)
{
	struct timespec limit = to_timespec(units(n));
	fd_set set = set_of(fd);

	return pselect(fd + 1, &set, NULL, NULL, &limit, NULL);
}

static int next_event(int epoll, double n)
{
	struct epoll_event event;

	return epoll_wait(epoll, &event, 1, units_ms(n));
}

static int wait_epoll(int fd, double n)
{
	return next_event(epoll_of(fd, EPOLLIN), n);
}

static int (*const waits[])(int, double) = {wait_poll, wait_ppoll, wait_select, wait_pselect, wait_epoll};

CASE(every_call_times_out)
{
	struct channel idle = open_pipe();

	for (int i = 0; i < COUNT(waits); i++) {
		nanos start = now();

		CHECK_EQ(waits[i](idle.reader, 0), 0);
		CHECK_EQ(waits[i](idle.reader, 1), 0);
		CHECK_TOOK(start, 1);
	}
}

CASE(every_call_wakes_on_data)
{
	struct channel link = open_pipe();

	for (int i = 0; i < COUNT(waits); i++) {
		nanos start = now();

		later(put_byte, link.writer);
		CHECK_EQ(waits[i](link.reader, NEVER), 1);
		CHECK_EQ(waits[i](link.reader, NEVER), 1);
		CHECK_TOOK(start, 1);
		get_byte(link.reader);
	}
}

CASE(no_call_restarts_after_a_handler)
{
	struct channel idle = open_pipe();

	count_signal(SIGUSR1, SA_RESTART);
	for (int i = 0; i < COUNT(waits); i++) {
		nanos start = now();

		later(signal_process, SIGUSR1);
		FAILS(waits[i](idle.reader, NEVER), EINTR);
		CHECK_TOOK(start, 1);
	}
}

CASE(every_call_sees_a_signalfd)
{
	sigset_t set = block_signal(SIGUSR1);
	int fd = OK(signalfd(-1, &set, 0));
	struct signalfd_siginfo info;

	for (int i = 0; i < COUNT(waits); i++) {
		nanos start = now();

		later(signal_process, SIGUSR1);
		CHECK_EQ(waits[i](fd, NEVER), 1);
		CHECK_TOOK(start, 1);
		CHECK_EQ(read(fd, &info, sizeof info), sizeof info);
		CHECK_EQ(info.ssi_signo, SIGUSR1);
	}
}

CASE(every_call_sees_a_timerfd)
{
	int fd = OK(timerfd_create(CLOCK_MONOTONIC, 0));
	struct itimerspec setting = {.it_value = to_timespec(units(1))};

	for (int i = 0; i < COUNT(waits); i++) {
		nanos start = now();

		OK(timerfd_settime(fd, 0, &setting, NULL));
		CHECK_EQ(waits[i](fd, NEVER), 1);
		CHECK_TOOK(start, 1);
	}
}

CASE(every_call_sees_a_pidfd)
{
	for (int i = 0; i < COUNT(waits); i++) {
		nanos start = now();
		pid_t child = fork_child();

		if (child == 0) {
			nap(1);
			_exit(0);
		}
		CHECK_EQ(waits[i](OK(syscall(SYS_pidfd_open, child, 0)), NEVER), 1);
		CHECK_TOOK(start, 1);
		CHECK_EXITS(child, 0);
	}
}

CASE(no_descriptors_is_a_sleep)
{
	struct pollfd ignored = {.fd = -1, .events = POLLIN, .revents = POLLIN};
	struct timeval limit = to_timeval(units(1));
	nanos start = now();

	CHECK_EQ(poll(NULL, 0, units_ms(1)), 0);
	CHECK_EQ(poll(&ignored, 1, units_ms(1)), 0);
	CHECK_EQ(ignored.revents, 0);
	CHECK_EQ(select(0, NULL, NULL, NULL, &limit), 0);
	CHECK_EQ(from_timeval(limit), 0);
	CHECK_TOOK(start, 3);
}

CASE(time_left_is_written_back)
{
	struct channel link = open_pipe();
	struct pollfd entry = {.fd = link.reader, .events = POLLIN};
	struct timeval select_limit = to_timeval(units(NEVER));
	struct timespec ppoll_limit = to_timespec(units(NEVER));
	fd_set set = set_of(link.reader);

	later(put_byte, link.writer);
	CHECK_EQ(select(link.reader + 1, &set, NULL, NULL, &select_limit), 1);
	CHECK_LEFT(from_timeval(select_limit), NEVER, 1);
	get_byte(link.reader);

	later(put_byte, link.writer);
	CHECK_EQ(syscall(SYS_ppoll, &entry, 1, &ppoll_limit, NULL, 8), 1);
	CHECK_LEFT(from_timespec(ppoll_limit), NEVER, 1);
}

static int wait_with_mask(int call, const sigset_t *mask, double n)
{
	struct timespec limit = to_timespec(units(n));
	struct epoll_event event;

	switch (call) {
	case SYS_ppoll:
		return ppoll(NULL, 0, &limit, mask);
	case SYS_pselect6:
		return pselect(0, NULL, NULL, NULL, &limit, mask);
	case SYS_epoll_pwait:
		return epoll_pwait(OK(epoll_create1(0)), &event, 1, units_ms(n), mask);
	default:
		return syscall(SYS_epoll_pwait2, OK(epoll_create1(0)), &event, 1, &limit, mask, 8);
	}
}

static const int masking_calls[] = {SYS_ppoll, SYS_pselect6, SYS_epoll_pwait, SYS_epoll_pwait2};

CASE(mask_lets_a_signal_in)
{
	sigset_t none = signal_set(0);

	count_signal(SIGUSR1, 0);
	block_signal(SIGUSR1);
	for (int i = 0; i < COUNT(masking_calls); i++) {
		nanos start = now();

		later(signal_process, SIGUSR1);
		FAILS(wait_with_mask(masking_calls[i], &none, NEVER), EINTR);
		/* The old mask is back, so this one stays pending until the next call. */
		raise(SIGUSR1);
		CHECK_EQ(caught[SIGUSR1], 2 * i + 1);
		FAILS(wait_with_mask(masking_calls[i], &none, NEVER), EINTR);
		CHECK_EQ(caught[SIGUSR1], 2 * i + 2);
		CHECK_TOOK(start, 1);
	}
}

CASE(mask_keeps_a_signal_out)
{
	sigset_t mask = signal_set(SIGUSR1);

	count_signal(SIGUSR1, 0);
	for (int i = 0; i < COUNT(masking_calls); i++) {
		nanos start = now();
		struct thread *sender = later(signal_process, SIGUSR1);

		CHECK_EQ(wait_with_mask(masking_calls[i], &mask, 1.5), 0);
		CHECK_TOOK(start, 1.5);
		if (virtual_time)
			CHECK_EQ(caught[SIGUSR1], i + 1);
		join(sender);
	}
}

CASE(closed_descriptor)
{
	struct channel link = open_pipe();
	struct pollfd entry = {.fd = link.reader, .events = POLLIN};

	close_fd(link.reader);
	CHECK_EQ(poll(&entry, 1, -1), 1);
	CHECK_EQ(entry.revents, POLLNVAL);
	FAILS(wait_select(link.reader, NEVER), EBADF);
}

CASE(hangup_needs_no_request)
{
	struct channel link = open_pipe();
	struct pollfd entry = {.fd = link.reader, .events = 0};
	nanos start = now();

	put_byte(link.writer);
	later(close_fd, link.writer);
	CHECK_EQ(poll(&entry, 1, -1), 1);
	CHECK_EQ(entry.revents, POLLHUP);
	CHECK_TOOK(start, 1);
}

CASE(hangup_is_no_exception_to_select)
{
	struct channel link = open_pipe();
	struct timeval limit = to_timeval(units(1));
	fd_set set = set_of(link.reader);
	nanos start = now();

	close_fd(link.writer);
	CHECK_EQ(select(link.reader + 1, NULL, NULL, &set, &limit), 0);
	CHECK_TOOK(start, 1);
}

CASE(one_descriptor_listed_twice)
{
	struct channel link = open_socketpair(SOCK_STREAM);
	struct pollfd entries[] = {{link.reader, POLLPRI, 0}, {link.reader, POLLIN, 0}, {link.reader, POLLIN, 0}};

	later(put_byte, link.writer);
	CHECK_EQ(poll(entries, COUNT(entries), -1), 2);
	CHECK_EQ(entries[0].revents, 0);
	CHECK_EQ(entries[2].revents, POLLIN);
}

CASE(files_are_always_ready)
{
	nanos start = now();

	CHECK_EQ(wait_poll(create_file("file"), NEVER), 1);
	CHECK_EQ(wait_select(OK(open("/dev/null", O_RDONLY)), NEVER), 1);
	CHECK_TOOK(start, 0);
}

CASE(edge_triggered)
{
	struct channel link = open_pipe();
	int epoll = epoll_of(link.reader, EPOLLIN | EPOLLET);
	nanos start = now();

	put_byte(link.writer);
	CHECK_EQ(next_event(epoll, NEVER), 1);
	CHECK_EQ(next_event(epoll, 1), 0);
	later(put_byte, link.writer);
	CHECK_EQ(next_event(epoll, NEVER), 1);
	CHECK_TOOK(start, 2);
}

CASE(oneshot)
{
	struct channel link = open_pipe();
	int epoll = epoll_of(link.reader, EPOLLIN | EPOLLONESHOT);
	nanos start = now();

	later(put_byte, link.writer);
	CHECK_EQ(next_event(epoll, NEVER), 1);
	put_byte(link.writer);
	CHECK_EQ(next_event(epoll, 1), 0);
	watch(epoll, EPOLL_CTL_MOD, link.reader, EPOLLIN | EPOLLONESHOT);
	CHECK_EQ(next_event(epoll, NEVER), 1);
	CHECK_TOOK(start, 2);
}

/* Linux allows five levels, so a supervisor has none to spare for a set of its own. */
CASE(nested_epoll)
{
	struct channel link = open_pipe();
	int fd = link.reader;

	for (int depth = 1; depth <= 5; depth++) {
		nanos start = now();

		fd = epoll_of(fd, EPOLLIN);
		later(put_byte, link.writer);
		CHECK_EQ(next_event(fd, NEVER), 1);
		CHECK_TOOK(start, 1);
		get_byte(link.reader);
	}
}

CASE(duplicated_epoll_descriptor)
{
	struct channel link = open_pipe();
	int original = epoll_of(link.reader, EPOLLIN);
	int copy = OK(dup(original));
	nanos start = now();

	CHECK_EQ(next_event(original, 1), 0);
	close_fd(original);
	later(put_byte, link.writer);
	CHECK_EQ(next_event(copy, NEVER), 1);
	CHECK_TOOK(start, 2);
}

CASE(close_leaves_the_epoll_set)
{
	struct channel link = open_socketpair(SOCK_STREAM);
	int epoll = epoll_of(link.reader, EPOLLIN);

	CHECK_EQ(wait_poll(link.reader, 1), 0);
	put_byte(link.writer);
	close_fd(link.reader);
	CHECK_EQ(next_event(epoll, 1), 0);
}

static void add_ready_eventfd(long epoll)
{
	watch(epoll, EPOLL_CTL_ADD, OK(eventfd(1, 0)), EPOLLIN);
}

CASE(descriptor_added_during_the_wait)
{
	int epoll = OK(epoll_create1(0));
	nanos start = now();

	later(add_ready_eventfd, epoll);
	CHECK_EQ(next_event(epoll, NEVER), 1);
	CHECK_TOOK(start, 1);
}

static void take_one_event(long epoll)
{
	CHECK_EQ(next_event(epoll, NEVER), 1);
}

CASE(one_edge_wakes_one_of_two_waiters)
{
	struct channel link = open_pipe();
	int epoll = epoll_of(link.reader, EPOLLIN | EPOLLET);
	struct thread *first = spawn(take_one_event, epoll);
	struct thread *second = spawn(take_one_event, epoll);

	settle(first->tid);
	await_blocked(second->tid);
	put_byte(link.writer);
	do
		nap(0.1);
	while (wait_poll(epoll, 0) != 0);
	put_byte(link.writer);
	join(first);
	join(second);
}

static void add_two(long fd)
{
	OK(eventfd_write(fd, 2));
}

CASE(eventfd_semaphore)
{
	int fd = OK(eventfd(0, EFD_SEMAPHORE));
	nanos start = now();
	eventfd_t value;

	later(add_two, fd);
	OK(eventfd_read(fd, &value));
	CHECK_EQ(value, 1);
	OK(eventfd_read(fd, &value));
	CHECK_EQ(wait_poll(fd, 1), 0);
	CHECK_TOOK(start, 2);
}
