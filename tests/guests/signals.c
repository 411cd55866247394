/* Which thread a signal reaches, when, and what becomes of the call that it finds there. */
#include "guest.h"

#include <sys/epoll.h>
#include <sys/file.h>
#include <sys/signalfd.h>

static struct channel data;

static void signal_then_write(long signo)
{
	signal_process(signo);
	nap(1);
	put_byte(data.writer);
}

CASE(handler_interrupts_read)
{
	nanos start = now();
	char byte;

	data = open_pipe();
	count_signal(SIGUSR1, 0);
	later(signal_process, SIGUSR1);
	FAILS(read(data.reader, &byte, 1), EINTR);
	CHECK_EQ(caught[SIGUSR1], 1);
	CHECK_TOOK(start, 1);
}

CASE(sa_restart_resumes_read)
{
	nanos start = now();

	data = open_pipe();
	count_signal(SIGUSR1, SA_RESTART);
	later(signal_then_write, SIGUSR1);
	get_byte(data.reader);
	CHECK_EQ(caught[SIGUSR1], 1);
	CHECK_TOOK(start, 2);
}

static void send_harmless_signals(long rounds)
{
	static const int harmless[] = {SIGUSR1, SIGUSR2, SIGCHLD, SIGWINCH, SIGURG, SIGCONT};

	for (int i = 0; i < rounds * COUNT(harmless); i++)
		signal_process(harmless[i % COUNT(harmless)]);
}

CASE(ignored_and_blocked_signals_cut_nothing_short)
{
	struct timespec length = to_timespec(units(2));
	struct epoll_event event;
	nanos start = now();

	handle_signal(SIGUSR1, SIG_IGN, 0);
	block_signal(SIGUSR2);
	later(send_harmless_signals, 2);
	OK(nanosleep(&length, NULL));
	CHECK_TOOK(start, 2);
	later(send_harmless_signals, 2);
	CHECK_EQ(epoll_wait(OK(epoll_create1(0)), &event, 1, units_ms(2)), 0);
	CHECK_TOOK(start, 4);
}

static void nap_in_handler(int signo)
{
	nap(1);
	caught[signo]++;
	put_byte(data.writer);
}

CASE(handler_may_block_too)
{
	nanos start = now();

	data = open_pipe();
	handle_signal(SIGUSR1, nap_in_handler, SA_RESTART);
	later(signal_process, SIGUSR1);
	get_byte(data.reader);
	CHECK_EQ(caught[SIGUSR1], 1);
	CHECK_TOOK(start, 2);
}

CASE(pause_and_sigsuspend)
{
	sigset_t none = signal_set(0);
	nanos start = now();

	count_signal(SIGUSR1, SA_RESTART);
	later(signal_process, SIGUSR1);
	FAILS(pause(), EINTR);
	block_signal(SIGUSR1);
	later(signal_process, SIGUSR1);
	FAILS(sigsuspend(&none), EINTR);
	raise(SIGUSR1);
	CHECK_EQ(caught[SIGUSR1], 2);
	FAILS(sigsuspend(&none), EINTR);
	CHECK_EQ(caught[SIGUSR1], 3);
	CHECK_TOOK(start, 2);
}

CASE(sigtimedwait_ends_three_ways)
{
	sigset_t set = block_signal(SIGUSR1);
	struct timespec zero = {0, 0};
	struct timespec brief = to_timespec(units(1));
	struct timespec endless = to_timespec(units(NEVER));
	nanos start = now();
	siginfo_t info;

	FAILS(sigtimedwait(&set, &info, &zero), EAGAIN);
	FAILS(sigtimedwait(&set, &info, &brief), EAGAIN);
	later(signal_process, SIGUSR1);
	CHECK_EQ(sigtimedwait(&set, &info, &endless), SIGUSR1);
	CHECK_EQ(info.si_code, SI_USER);
	CHECK_EQ(info.si_pid, getpid());
	CHECK_EQ(info.si_uid, getuid());
	count_signal(SIGUSR2, SA_RESTART);
	later(signal_process, SIGUSR2);
	FAILS(sigtimedwait(&set, &info, &endless), EINTR);
	CHECK_TOOK(start, 3);
}

CASE(only_realtime_signals_queue)
{
	count_signal(SIGUSR1, 0);
	block_signal(SIGUSR1);
	block_signal(SIGRTMIN);
	for (int i = 0; i < 20; i++) {
		OK(sigqueue(getpid(), SIGRTMIN, (union sigval){.sival_int = i}));
		signal_process(SIGUSR1);
	}
	for (int i = 0; i < 20; i++)
		CHECK_EQ(await_signal(SIGRTMIN).si_value.sival_int, i);
	unblock_signal(SIGUSR1);
	CHECK_EQ(caught[SIGUSR1], 1);
}

CASE(signalfd_read_blocks)
{
	sigset_t set = block_signal(SIGUSR1);
	int fd = OK(signalfd(-1, &set, 0));
	struct signalfd_siginfo info;
	nanos start = now();

	later(signal_process, SIGUSR1);
	CHECK_EQ(read(fd, &info, sizeof info), sizeof info);
	CHECK_EQ(info.ssi_pid, getpid());
	CHECK_TOOK(start, 1);
}

static void pause_for(long signo)
{
	unblock_signal(signo);
	FAILS(pause(), EINTR);
}

CASE(process_signal_finds_the_thread_that_unblocks_it)
{
	count_signal(SIGUSR1, 0);
	block_signal(SIGUSR1);
	spawn(nap_for, NEVER);
	struct thread *willing = spawn(pause_for, SIGUSR1);
	spawn(nap_for, NEVER);
	settle(willing->tid);
	nanos start = now();
	signal_process(SIGUSR1);
	join(willing);
	CHECK_TOOK(start, 0);
}

static atomic_int interrupted;

static void read_or_be_interrupted(long signo)
{
	char byte;

	unblock_signal(signo);
	if (read(data.reader, &byte, 1) != 1) {
		CHECK_EQ(errno, EINTR);
		interrupted++;
	}
}

CASE(process_signal_interrupts_only_one_thread)
{
	struct thread *readers[3];

	data = open_pipe();
	count_signal(SIGUSR1, 0);
	block_signal(SIGUSR1);
	for (int i = 0; i < COUNT(readers); i++)
		readers[i] = spawn(read_or_be_interrupted, SIGUSR1);
	for (int i = 0; i < COUNT(readers); i++)
		settle(readers[i]->tid);
	signal_process(SIGUSR1);
	while (interrupted == 0)
		nap(0.1);
	CHECK_EQ(write(data.writer, "xx", 2), 2);
	for (int i = 0; i < COUNT(readers); i++)
		join(readers[i]);
	CHECK_EQ(interrupted, 1);
}

CASE(thread_signal_reaches_its_thread)
{
	count_signal(SIGUSR1, 0);
	struct thread *first = spawn(pause_for, SIGUSR1);
	struct thread *second = spawn(pause_for, SIGUSR1);

	settle(second->tid);
	OK(tgkill(getpid(), second->tid, SIGUSR1));
	join(second);
	settle(first->tid);
	CHECK_EQ(caught[SIGUSR1], 1);
	OK(syscall(SYS_tkill, first->tid, SIGUSR1));
	join(first);
}

CASE(cancel_a_blocked_thread)
{
	struct thread *reader = spawn(get_byte, open_pipe().reader);
	nanos start = now();
	void *result;

	settle(reader->tid);
	CHECK_EQ(pthread_cancel(reader->handle), 0);
	CHECK_EQ(pthread_join(reader->handle, &result), 0);
	CHECK(result == PTHREAD_CANCELED);
	CHECK_TOOK(start, 1);
}

CASE(sigpipe_reaches_a_blocked_writer)
{
	nanos start = now();

	data = open_pipe();
	count_signal(SIGPIPE, 0);
	fill(data.writer);
	later(close_fd, data.reader);
	FAILS(write(data.writer, "x", 1), EPIPE);
	CHECK_EQ(caught[SIGPIPE], 1);
	CHECK_TOOK(start, 1);
}

CASE(sigio_wakes_a_sleeper)
{
	nanos start = now();

	data = open_pipe();
	count_signal(SIGIO, 0);
	OK(fcntl(data.reader, F_SETOWN, getpid()));
	OK(fcntl(data.reader, F_SETFL, O_ASYNC));
	later(put_byte, data.writer);
	FAILS(poll(NULL, 0, units_ms(NEVER)), EINTR);
	CHECK_EQ(caught[SIGIO], 1);
	CHECK_TOOK(start, 1);
}

CASE(parent_death_signal)
{
	nanos start = now();

	data = open_pipe();
	pid_t parent = fork_child();
	if (parent == 0) {
		pid_t child = fork_child();

		if (child == 0) {
			count_signal(SIGUSR1, 0);
			OK(prctl(PR_SET_PDEATHSIG, SIGUSR1));
			FAILS(poll(NULL, 0, units_ms(NEVER)), EINTR);
			put_byte(data.writer);
			_exit(0);
		}
		settle(child);
		_exit(0);
	}
	close_fd(data.writer);
	get_byte(data.reader);
	CHECK_TOOK(start, 1);
	CHECK_EXITS(parent, 0);
}

static pid_t fork_sleeper(void)
{
	pid_t child = fork_child();

	if (child == 0) {
		nap(NEVER);
		_exit(1);
	}
	return child;
}

CASE(signal_to_a_process_group)
{
	pid_t leader = fork_sleeper();
	pid_t member = fork_sleeper();
	pid_t outsider = fork_sleeper();
	nanos start = now();

	OK(setpgid(leader, leader));
	OK(setpgid(member, leader));
	settle(member);
	OK(kill(-leader, SIGTERM));
	CHECK_KILLED(leader, SIGTERM);
	CHECK_KILLED(member, SIGTERM);
	OK(syscall(SYS_pidfd_send_signal, OK(syscall(SYS_pidfd_open, outsider, 0)), SIGHUP, NULL, 0));
	CHECK_KILLED(outsider, SIGHUP);
	CHECK_TOOK(start, 1);
}

enum { SLEEP, READ, WRITE, POLL, EPOLL, FUTEX, SIGWAIT, WAITPID, FLOCK, FIFO, WAIT_KINDS };

static void block_forever(long kind)
{
	static char large[1 << 20];
	struct epoll_event event;
	sem_t empty;

	switch (kind) {
	case SLEEP:
		nap(NEVER);
		break;
	case READ:
		get_byte(open_pipe().reader);
		break;
	case WRITE:
		OK(write(open_pipe().writer, large, sizeof large));
		break;
	case POLL:
		poll(&(struct pollfd){.fd = open_pipe().reader, .events = POLLIN}, 1, -1);
		break;
	case EPOLL:
		epoll_wait(OK(epoll_create1(0)), &event, 1, -1);
		break;
	case FUTEX:
		sem_init(&empty, 0, 0);
		sem_wait(&empty);
		break;
	case SIGWAIT:
		await_signal(SIGUSR2);
		break;
	case WAITPID:
		wait_status(fork_sleeper(), 0);
		break;
	case FLOCK:
		OK(flock(create_file("lock"), LOCK_EX));
		flock(create_file("lock"), LOCK_EX);
		break;
	case FIFO:
		open("fifo", O_RDONLY);
		break;
	}
	FAIL("wait of kind %ld ended", kind);
}

static void kill_each_kind_of_wait(int signo)
{
	OK(mkfifo("fifo", 0600));
	for (int kind = 0; kind < WAIT_KINDS; kind++) {
		pid_t child = fork_child();

		if (child == 0)
			block_forever(kind);
		nap(0.2);
		await_blocked(child);
		nanos start = now();
		OK(kill(child, signo));
		CHECK_KILLED(child, signo);
		CHECK_TOOK(start, 0);
	}
}

CASE(sigkill_ends_each_kind_of_wait)
{
	kill_each_kind_of_wait(SIGKILL);
}

CASE(sigterm_ends_each_kind_of_wait)
{
	kill_each_kind_of_wait(SIGTERM);
}

static void end_threads_in_every_wait(void (*end)(long), long argument, int status)
{
	nanos start = now();

	OK(mkfifo("fifo", 0600));
	pid_t child = fork_child();
	if (child == 0) {
		for (int kind = 0; kind < WAIT_KINDS; kind++)
			spawn(block_forever, kind);
		nap(1);
		end(argument);
	}
	CHECK_EQ(wait_status(child, 0), status);
	CHECK_TOOK(start, 1);
}

static void exit_with(long code)
{
	_exit(code);
}

CASE(sigkill_ends_threads_in_every_wait)
{
	end_threads_in_every_wait(signal_process, SIGKILL, SIGKILL);
}

CASE(exit_ends_threads_in_every_wait)
{
	end_threads_in_every_wait(exit_with, 3, W_EXITCODE(3, 0));
}

static void exit_on_fault(int signo)
{
	_exit(signo);
}

CASE(real_fault_reaches_its_handler)
{
	volatile char *page = shared_page();

	OK(mprotect((void *)page, 4096, PROT_NONE));
	pid_t child = fork_child();
	if (child == 0) {
		handle_signal(SIGSEGV, exit_on_fault, 0);
		*page = 1;
		_exit(0);
	}
	CHECK_EXITS(child, SIGSEGV);
}

CASE(sigtrap_belongs_to_the_program)
{
	count_signal(SIGTRAP, 0);
	raise(SIGTRAP);
	__asm__ volatile("int3" ::: "memory");
	CHECK_EQ(caught[SIGTRAP], 2);
}

enum { contested = 40 };
static atomic_bool swapping_is_over;

static void look_at_contested(int signo)
{
	(void)signo;
	poll(&(struct pollfd){.fd = contested}, 1, 0);
}

static void swap_descriptors(long unused)
{
	(void)unused;
	block_signal(SIGALRM);
	int ends[2], null = open("/dev/null", O_RDONLY);
	OK(pipe(ends));
	for (int i = 0; i < 3000; i++) {
		OK(dup2(null, contested));
		OK(dup2(ends[0], contested));
		CHECK_EQ(poll(&(struct pollfd){.fd = contested, .events = POLLIN}, 1, 0), 0);
	}
	swapping_is_over = true;
}

// The signal goes to the waiting thread, at any point of the other's calls.
CASE(a_descriptor_is_replaced_while_another_thread_takes_a_signal)
{
	handle_signal(SIGALRM, look_at_contested, SA_RESTART);
	OK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 97}, {0, 97}}, NULL));
	struct thread *swapper = spawn(swap_descriptors, 0);
	while (!swapping_is_over)
		pause();
	OK(setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL));
	join(swapper);
}
