/* Starting, stopping and waiting for processes and threads. */
#include "guest.h"

#include <spawn.h>

static pid_t fork_napper(double n, int code)
{
	pid_t child = fork_child();

	if (child == 0) {
		nap(n);
		_exit(code);
	}
	return child;
}

static void kill_child(long child)
{
	OK(kill(child, SIGKILL));
}

STAGE(nap_and_exit)
{
	nap(1);
	exit(5);
}

CASE(children_sleep_side_by_side)
{
	nanos start = now();
	pid_t slow = fork_napper(2, 2);
	pid_t fast = fork_napper(1, 1);

	CHECK_EXITS(fast, 1);
	CHECK_TOOK(start, 1);
	CHECK_EXITS(slow, 2);
	CHECK_TOOK(start, 2);
	FAILS(wait(NULL), ECHILD);
}

CASE(wait_ignores_other_children)
{
	nanos start = now();
	pid_t zombie = fork_napper(0, 1);
	pid_t slow = fork_napper(1, 2);

	CHECK_EXITS(slow, 2);
	CHECK_TOOK(start, 1);
	CHECK_EXITS(zombie, 1);
}

CASE(vfork_holds_the_parent)
{
	static atomic_bool child_ran;
	nanos start = now();
	pid_t child = vfork();

	if (child == 0) {
		nap(1);
		child_ran = true;
		_exit(4);
	}
	CHECK(child_ran);
	CHECK_TOOK(start, 1);
	CHECK_EXITS(child, 4);
}

CASE(posix_spawn_returns_at_exec)
{
	char *args[] = {guest_argv[0], "nap_and_exit", guest_argv[2], NULL};
	nanos start = now();
	pid_t child;

	CHECK_EQ(posix_spawn(&child, "missing", NULL, NULL, args, environ), ENOENT);
	CHECK_EQ(posix_spawn(&child, args[0], NULL, NULL, args, environ), 0);
	CHECK_TOOK(start, 0);
	CHECK_EXITS(child, 5);
	CHECK_TOOK(start, 1);
}

static void exec_after(long n)
{
	nap(n);
	exec_stage("nap_and_exit");
}

CASE(exec_from_a_thread)
{
	nanos start = now();
	pid_t child = fork_child();

	if (child == 0) {
		spawn(get_byte, open_pipe().reader);
		spawn(exec_after, 1);
		nap(NEVER);
		_exit(1);
	}
	CHECK_EXITS(child, 5);
	CHECK_TOOK(start, 2);
}

static void wait_for_child(long child)
{
	CHECK_EXITS(child, 6);
}

CASE(another_thread_may_wait)
{
	nanos start = now();

	join(spawn(wait_for_child, fork_napper(1, 6)));
	CHECK_TOOK(start, 1);
}

CASE(waitid_peeks_then_reaps)
{
	nanos start = now();
	pid_t child = fork_napper(NEVER, 0);
	siginfo_t info = {0};

	OK(waitid(P_ALL, 0, &info, WEXITED | WNOHANG));
	CHECK_EQ(info.si_pid, 0);
	later(kill_child, child);
	OK(waitid(P_PID, child, &info, WEXITED | WNOWAIT));
	CHECK_EQ(info.si_pid, child);
	CHECK_EQ(info.si_code, CLD_KILLED);
	CHECK_TOOK(start, 1);
	CHECK_KILLED(child, SIGKILL);
}

CASE(waitid_by_pidfd_and_group)
{
	nanos start = now();
	pid_t first = fork_napper(1, 1);
	siginfo_t info;

	OK(waitid(P_PIDFD, OK(syscall(SYS_pidfd_open, first, 0)), &info, WEXITED));
	CHECK_EQ(info.si_status, 1);
	pid_t second = fork_napper(NEVER, 0);
	OK(setpgid(second, second));
	FAILS(waitpid(0, NULL, 0), ECHILD);
	later(kill_child, second);
	OK(waitid(P_PGID, second, &info, WEXITED));
	CHECK_EQ(info.si_pid, second);
	CHECK_TOOK(start, 2);
}

CASE(signal_interrupts_wait)
{
	pid_t child = fork_napper(NEVER, 0);
	nanos start = now();

	count_signal(SIGUSR1, 0);
	later(signal_process, SIGUSR1);
	FAILS(waitpid(child, NULL, 0), EINTR);
	CHECK_TOOK(start, 1);
}

static void continue_child(long child)
{
	OK(kill(child, SIGCONT));
}

CASE(stop_and_continue_are_reported)
{
	nanos start = now();
	pid_t child = fork_child();

	if (child == 0) {
		nap(1);
		raise(SIGSTOP);
		pause();
		_exit(1);
	}
	CHECK_STOPS(child, SIGSTOP);
	CHECK_EQ(waitpid(child, NULL, WUNTRACED | WNOHANG), 0);
	later(continue_child, child);
	CHECK(WIFCONTINUED(wait_status(child, WCONTINUED)));
	CHECK_TOOK(start, 2);
}

CASE(stopped_process_can_be_killed)
{
	pid_t child = fork_napper(NEVER, 0);

	OK(kill(child, SIGSTOP));
	CHECK_STOPS(child, SIGSTOP);
	OK(kill(child, SIGTERM));
	nap(1);
	CHECK_EQ(waitpid(child, NULL, WNOHANG), 0);
	OK(kill(child, SIGKILL));
	CHECK_KILLED(child, SIGKILL);
}

static atomic_long *beats;

static void beat(long index)
{
	for (;;) {
		beats[index]++;
		nap(0.1);
	}
}

static void await_beats(int threads)
{
	for (int i = 0; i < threads; i++) {
		while (beats[i] == 0)
			nap(0.1);
	}
}

CASE(stop_halts_every_thread)
{
	beats = shared_page();
	pid_t child = fork_child();

	if (child == 0) {
		spawn(get_byte, open_pipe().reader);
		spawn(beat, 1);
		spawn(beat, 2);
		beat(0);
	}
	await_beats(3);
	OK(kill(child, SIGSTOP));
	CHECK_STOPS(child, SIGSTOP);
	for (int i = 0; i < 3; i++)
		beats[i] = 0;
	nap(1);
	CHECK_EQ(beats[0] + beats[1] + beats[2], 0);
	OK(kill(child, SIGCONT));
	await_beats(3);
	OK(kill(child, SIGTERM));
	CHECK_KILLED(child, SIGTERM);
}

CASE(sigchld_describes_the_child)
{
	nanos start = now();

	block_signal(SIGCHLD);
	pid_t child = fork_napper(1, 7);
	siginfo_t info = await_signal(SIGCHLD);
	CHECK_EQ(info.si_pid, child);
	CHECK_EQ(info.si_code, CLD_EXITED);
	CHECK_EQ(info.si_status, 7);
	CHECK_EQ(waitpid(child, NULL, WNOHANG), child);
	CHECK_TOOK(start, 1);
}

static void reap_in_handler(int signo)
{
	int saved = errno;

	while (waitpid(-1, NULL, WNOHANG) > 0)
		caught[signo]++;
	errno = saved;
}

/* The waiting call takes its child before the handler can. */
CASE(waitpid_beats_a_reaping_handler)
{
	handle_signal(SIGCHLD, reap_in_handler, 0);
	pid_t child = fork_napper(NEVER, 0);

	later(kill_child, child);
	CHECK_KILLED(child, SIGKILL);
	CHECK_EQ(caught[SIGCHLD], 0);
}

CASE(ignored_sigchld_waits_for_all_children)
{
	nanos start = now();

	handle_signal(SIGCHLD, SIG_IGN, 0);
	fork_napper(1, 0);
	fork_napper(2, 0);
	FAILS(wait(NULL), ECHILD);
	CHECK_TOOK(start, 2);
}

CASE(subreaper_adopts_an_orphan)
{
	nanos start = now();
	int status;

	OK(prctl(PR_SET_CHILD_SUBREAPER, 1));
	pid_t child = fork_child();
	if (child == 0) {
		if (OK(fork()) == 0) {
			nap(1);
			_exit(8);
		}
		_exit(0);
	}
	CHECK_EXITS(child, 0);
	OK(wait(&status));
	CHECK_EQ(status, W_EXITCODE(8, 0));
	CHECK_TOOK(start, 1);
}

CASE(child_is_killed_before_it_runs)
{
	for (int i = 0; i < 20; i++) {
		pid_t child = fork_napper(NEVER, 0);

		OK(kill(child, SIGKILL));
		CHECK_KILLED(child, SIGKILL);
	}
}

static pthread_barrier_t barrier;

static void meet_and_nap(long n)
{
	pthread_barrier_wait(&barrier);
	nap(n);
}

CASE(three_hundred_threads)
{
	struct thread *threads[300];

	CHECK_EQ(pthread_barrier_init(&barrier, NULL, COUNT(threads) + 1), 0);
	for (int i = 0; i < COUNT(threads); i++)
		threads[i] = start_thread(meet_and_nap, 1, 0);
	nanos start = now();
	pthread_barrier_wait(&barrier);
	for (int i = 0; i < COUNT(threads); i++)
		join(threads[i]);
	CHECK_TOOK(start, 1);
}

/* The C library signals every thread and waits for each to make the same call. */
CASE(setgid_reaches_blocked_threads)
{
	struct channel release = open_pipe();
	struct thread *reader = spawn(get_byte, release.reader);

	settle(reader->tid);
	OK(setgid(getgid()));
	put_byte(release.writer);
	join(reader);
}
