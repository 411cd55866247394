/* Pseudo-terminals and job control. Linux moves their data in a worker, some real time after a write. */
#include "guest.h"

#include <sys/ioctl.h>
#include <termios.h>

#define LARGE 200000

static int master;
static int terminal;

static void open_terminal(void)
{
	master = OK(posix_openpt(O_RDWR | O_NOCTTY));
	OK(unlockpt(master));
	terminal = OK(open(ptsname(master), O_RDWR | O_NOCTTY));
}

static void open_raw_terminal(int minimum, int tenths)
{
	struct termios mode;

	open_terminal();
	OK(tcgetattr(terminal, &mode));
	cfmakeraw(&mode);
	mode.c_cc[VMIN] = minimum;
	mode.c_cc[VTIME] = tenths;
	OK(tcsetattr(terminal, TCSANOW, &mode));
}

static void type(long key)
{
	char byte = key;

	CHECK_EQ(write(master, &byte, 1), 1);
}

/* Forks the leader of a new session that the terminal controls. */
static pid_t fork_session(void)
{
	pid_t child = fork_child();

	if (child == 0) {
		close_fd(master);
		OK(setsid());
		OK(ioctl(terminal, TIOCSCTTY, 0));
	}
	return child;
}

CASE(read_waits_for_a_whole_line)
{
	nanos start = now();
	char line[9];

	open_terminal();
	type('a');
	later(type, '\n');
	CHECK_EQ(read(terminal, line, sizeof line), 2);
	later(type, CTRL('D'));
	CHECK_EQ(read(terminal, line, sizeof line), 0);
	CHECK_TOOK(start, 2);
}

CASE(data_arrives_before_the_clock_moves)
{
	nanos start = now();

	open_terminal();
	struct pollfd echo = {.fd = master, .events = POLLIN};
	for (int i = 0; i < 50; i++) {
		type('a');
		CHECK_EQ(poll(&echo, 1, units_ms(NEVER)), 1);
		get_byte(master);
	}
	CHECK_TOOK(start, 0);
}

static void read_large(long fd)
{
	read_pattern(fd, LARGE);
}

static void write_large(int writer, int reader)
{
	char *data = make_pattern(LARGE);
	nanos start = now();
	struct thread *other = later(read_large, reader);

	CHECK_EQ(write(writer, data, LARGE), LARGE);
	join(other);
	CHECK_TOOK(start, 1);
}

CASE(large_output_completes_whole)
{
	open_terminal();
	write_large(terminal, master);
}

CASE(large_input_completes_whole)
{
	open_raw_terminal(1, 0);
	write_large(master, terminal);
}

CASE(raw_read_without_minimum_returns_at_once)
{
	nanos start = now();
	char byte;

	open_raw_terminal(0, 0);
	CHECK_EQ(read(terminal, &byte, 1), 0);
	CHECK_TOOK(start, 0);
}

CASE(vmin_gathers_bytes)
{
	nanos start = now();
	char bytes[9];

	open_raw_terminal(2, 0);
	type('a');
	CHECK_EQ(read(terminal, bytes, 1), 1);
	type('b');
	later(type, 'c');
	CHECK_EQ(read(terminal, bytes, sizeof bytes), 2);
	CHECK_TOOK(start, 1);
}

/* Reads under VTIME, which counts tenths of a second and so cannot reach an hour. */
static void read_until_vtime(int minimum, int typed)
{
	int tenths = virtual_time ? 250 : 1;
	char bytes[9];

	open_raw_terminal(minimum, tenths);
	nanos start = now();
	for (int i = 0; i < typed; i++)
		type('a');
	CHECK_EQ(read(terminal, bytes, sizeof bytes), typed);
	if (virtual_time)
		CHECK_REACHED(now() - start, tenths * SECOND / 10);
}

CASE(vtime_limits_the_wait)
{
	read_until_vtime(0, 0);
}

CASE(vtime_limits_the_gap_between_bytes)
{
	read_until_vtime(5, 1);
}

CASE(master_read_fails_when_the_terminal_closes)
{
	nanos start = now();
	char byte;

	open_terminal();
	later(close_fd, terminal);
	FAILS(read(master, &byte, 1), EIO);
	CHECK_TOOK(start, 1);
}

static void check_sleeper_is_killed(void (*action)(long), long argument, int signo)
{
	nanos start = now();
	pid_t child = fork_session();

	if (child == 0) {
		nap(NEVER);
		_exit(1);
	}
	settle(child);
	action(argument);
	CHECK_KILLED(child, signo);
	CHECK_TOOK(start, 1);
}

CASE(ctrl_c_kills_a_sleeper)
{
	open_terminal();
	check_sleeper_is_killed(type, CTRL('C'), SIGINT);
}

CASE(hangup_kills_a_sleeper)
{
	open_terminal();
	check_sleeper_is_killed(close_fd, master, SIGHUP);
}

static void check_read_is_interrupted(void (*action)(long), long argument, int signo)
{
	nanos start = now();
	char byte;

	open_terminal();
	pid_t child = fork_session();
	if (child == 0) {
		count_signal(signo, 0);
		FAILS(read(terminal, &byte, 1), EINTR);
		CHECK_EQ(caught[signo], 1);
		_exit(0);
	}
	settle(child);
	action(argument);
	CHECK_EXITS(child, 0);
	CHECK_TOOK(start, 1);
}

static void resize(long rows)
{
	struct winsize size = {.ws_row = rows, .ws_col = 80};

	OK(ioctl(master, TIOCSWINSZ, &size));
}

CASE(ctrl_c_interrupts_read)
{
	check_read_is_interrupted(type, CTRL('C'), SIGINT);
}

CASE(resize_interrupts_read)
{
	check_read_is_interrupted(resize, 50, SIGWINCH);
}

/* Plays a shell on the terminal, with the master still at hand to type on. */
static void run_shell(void (*shell)(void))
{
	open_terminal();
	int keyboard = OK(dup(master));
	pid_t child = fork_session();

	if (child == 0) {
		master = keyboard;
		handle_signal(SIGTTOU, SIG_IGN, 0);
		shell();
		_exit(0);
	}
	CHECK_EXITS(child, 0);
}

/* Starts a job in a group of its own. It reads a line, after taking the foreground if asked to. */
static pid_t start_job(bool foreground)
{
	pid_t job = fork_child();

	if (job == 0) {
		OK(setpgid(0, 0));
		if (foreground)
			OK(tcsetpgrp(terminal, getpid()));
		get_byte(terminal);
		_exit(0);
	}
	return job;
}

static void finish_in_foreground(pid_t job)
{
	OK(tcsetpgrp(terminal, job));
	OK(kill(-job, SIGCONT));
	settle(job);
	type('\n');
	CHECK_EXITS(job, 0);
}

static void suspend_and_resume(void)
{
	pid_t job = start_job(true);

	settle(job);
	type(CTRL('Z'));
	CHECK_STOPS(job, SIGTSTP);
	finish_in_foreground(job);
}

CASE(ctrl_z_stops_the_foreground_job)
{
	nanos start = now();

	run_shell(suspend_and_resume);
	CHECK_TOOK(start, 2);
}

static void read_in_background(void)
{
	pid_t job = start_job(false);

	CHECK_STOPS(job, SIGTTIN);
	finish_in_foreground(job);
}

CASE(background_read_stops_the_job)
{
	nanos start = now();

	run_shell(read_in_background);
	CHECK_TOOK(start, 1);
}
