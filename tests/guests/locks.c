/* File locks, FIFOs, System V and POSIX IPC, and inotify: waits that only the kernel can end. */
#include "guest.h"

#include <mqueue.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/msg.h>
#include <sys/sem.h>

static int lock_byte(int fd, int command, int offset)
{
	struct flock range = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = offset, .l_len = 1};

	return fcntl(fd, command, &range);
}

static void unlock_file(long fd)
{
	OK(flock(fd, LOCK_UN));
}

CASE(flock_waits_for_unlock_and_close)
{
	int first = create_file("lock");
	int second = create_file("lock");
	nanos start = now();

	OK(flock(first, LOCK_EX));
	FAILS(flock(second, LOCK_SH | LOCK_NB), EWOULDBLOCK);
	later(unlock_file, first);
	OK(flock(second, LOCK_EX));
	put_byte(second);
	later(close_fd, second);
	OK(flock(first, LOCK_EX));
	CHECK_TOOK(start, 2);
}

CASE(timer_interrupts_flock)
{
	int first = create_file("lock");
	int second = create_file("lock");
	/* The timer repeats, in case it first fires before the call. */
	struct itimerval setting = {to_timeval(units(1)), to_timeval(units(1))};
	nanos start = now();

	count_signal(SIGALRM, 0);
	OK(flock(first, LOCK_EX));
	OK(setitimer(ITIMER_REAL, &setting, NULL));
	FAILS(flock(second, LOCK_EX), EINTR);
	CHECK_TOOK(start, 1);
}

static void signal_then_unlock(long fd)
{
	signal_process(SIGUSR1);
	nap(1);
	unlock_file(fd);
}

CASE(sa_restart_resumes_flock)
{
	int first = create_file("lock");
	int second = create_file("lock");
	nanos start = now();

	count_signal(SIGUSR1, SA_RESTART);
	OK(flock(first, LOCK_EX));
	later(signal_then_unlock, first);
	OK(flock(second, LOCK_EX));
	CHECK_EQ(caught[SIGUSR1], 1);
	CHECK_TOOK(start, 2);
}

CASE(record_lock_ends_with_its_owner)
{
	struct channel locked = open_pipe();
	int fd = create_file("lock");
	nanos start = now();
	pid_t child = fork_child();

	if (child == 0) {
		OK(lock_byte(fd, F_SETLK, 0));
		put_byte(locked.writer);
		nap(1);
		_exit(0);
	}
	get_byte(locked.reader);
	OK(lock_byte(fd, F_SETLKW, 0));
	CHECK_TOOK(start, 1);
	CHECK_EXITS(child, 0);
}

CASE(record_lock_deadlock_is_detected)
{
	int fd = create_file("lock");

	OK(lock_byte(fd, F_SETLK, 0));
	pid_t child = fork_child();
	if (child == 0) {
		OK(lock_byte(fd, F_SETLK, 1));
		OK(lock_byte(fd, F_SETLKW, 0));
		_exit(0);
	}
	settle(child);
	FAILS(lock_byte(fd, F_SETLKW, 1), EDEADLK);
	close_fd(fd);
	CHECK_EXITS(child, 0);
}

CASE(open_file_lock_waits_for_close)
{
	int first = create_file("lock");
	int second = create_file("lock");
	nanos start = now();

	OK(lock_byte(first, F_OFD_SETLK, 0));
	FAILS(lock_byte(second, F_OFD_SETLK, 0), EAGAIN);
	later(close_fd, first);
	OK(lock_byte(second, F_OFD_SETLKW, 0));
	CHECK_TOOK(start, 1);
}

static void use_fifo(long mode)
{
	int fd = OK(open("fifo", mode));

	if (mode == O_RDONLY)
		get_byte(fd);
	else
		put_byte(fd);
}

static void meet_at_fifo(int first, int second)
{
	nanos start = now();

	OK(mkfifo("fifo", 0600));
	FAILS(open("fifo", O_WRONLY | O_NONBLOCK), ENXIO);
	struct thread *other = later(use_fifo, second);
	use_fifo(first);
	join(other);
	CHECK_TOOK(start, 1);
}

CASE(fifo_reader_opens_first)
{
	meet_at_fifo(O_RDONLY, O_WRONLY);
}

CASE(fifo_writer_opens_first)
{
	meet_at_fifo(O_WRONLY, O_RDONLY);
}

/* poll reports nothing here, yet read returns at once. */
CASE(fifo_without_writer_reads_as_ended)
{
	char byte;

	OK(mkfifo("fifo", 0600));
	int fd = OK(open("fifo", O_RDONLY | O_NONBLOCK));
	set_nonblocking(fd, false);
	CHECK_EQ(read(fd, &byte, 1), 0);
}

/* System V objects outlive their process, so they are removed on failure too. */
static int semaphore = -1;
static int queue = -1;

__attribute__((destructor))
static void remove_objects(void)
{
	if (semaphore >= 0)
		semctl(semaphore, 0, IPC_RMID);
	if (queue >= 0)
		msgctl(queue, IPC_RMID, NULL);
}

static int need_feature(int result)
{
	if (result < 0 && errno == ENOSYS)
		skip("the kernel lacks this kind of IPC");
	return OK(result);
}

static int change_semaphore(int change, const struct timespec *limit)
{
	struct sembuf operation = {.sem_op = change};

	return semtimedop(semaphore, &operation, 1, limit);
}

static void raise_semaphore(long count)
{
	OK(change_semaphore(count, NULL));
}

CASE(semop_waits)
{
	struct sembuf take = {.sem_op = -1};
	nanos start = now();

	semaphore = need_feature(semget(IPC_PRIVATE, 1, 0600));
	later(raise_semaphore, 1);
	OK(syscall(SYS_semop, semaphore, &take, 1));
	CHECK_TOOK(start, 1);
}

CASE(semtimedop_ends_three_ways)
{
	struct timespec brief = to_timespec(units(1));
	struct timespec endless = to_timespec(units(NEVER));
	nanos start = now();

	semaphore = need_feature(semget(IPC_PRIVATE, 1, 0600));
	FAILS(change_semaphore(-1, &brief), EAGAIN);
	CHECK_TOOK_TICKS(start, 1);
	later(raise_semaphore, 1);
	OK(change_semaphore(-1, &endless));
	count_signal(SIGUSR1, SA_RESTART);
	later(signal_process, SIGUSR1);
	FAILS(change_semaphore(-1, &endless), EINTR);
	CHECK_TOOK_TICKS(start, 3);
}

struct message {
	long type;
	char text[1];
};

static void send_message(long type)
{
	struct message message = {.type = type};

	OK(msgsnd(queue, &message, 1, 0));
}

static void remove_queue(long id)
{
	queue = -1;
	OK(msgctl(id, IPC_RMID, NULL));
}

CASE(msgrcv_waits_for_its_type)
{
	int id = need_feature(msgget(IPC_PRIVATE, 0600));
	struct message message;
	nanos start = now();

	queue = id;
	send_message(1);
	later(send_message, 2);
	CHECK_EQ(msgrcv(id, &message, 1, 2, 0), 1);
	later(remove_queue, id);
	FAILS(msgrcv(id, &message, 1, 2, 0), EIDRM);
	CHECK_TOOK(start, 2);
}

static mqd_t open_message_queue(void)
{
	struct mq_attr limits = {.mq_maxmsg = 1, .mq_msgsize = 1};
	char name[64];

	snprintf(name, sizeof name, "/guest-%d", getpid());
	mqd_t mq = need_feature(mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &limits));
	OK(mq_unlink(name));
	return mq;
}

static void post_message(long mq)
{
	OK(mq_send(mq, "x", 1, 0));
}

CASE(mq_timedreceive_waits_and_times_out)
{
	mqd_t mq = open_message_queue();
	nanos start = now();
	struct timespec end = deadline(CLOCK_REALTIME, 1);
	char byte;

	FAILS(mq_timedreceive(mq, &byte, 1, NULL, &end), ETIMEDOUT);
	end = deadline(CLOCK_REALTIME, NEVER);
	later(post_message, mq);
	CHECK_EQ(mq_timedreceive(mq, &byte, 1, NULL, &end), 1);
	CHECK_TOOK(start, 2);
}

CASE(mq_timedsend_times_out)
{
	mqd_t mq = open_message_queue();
	nanos start = now();
	struct timespec end = deadline(CLOCK_REALTIME, 1);

	post_message(mq);
	FAILS(mq_timedsend(mq, "x", 1, 0, &end), ETIMEDOUT);
	CHECK_TOOK(start, 1);
}

CASE(inotify_read_waits)
{
	int file = create_file("watched");
	int fd = OK(inotify_init1(0));
	struct inotify_event event;
	nanos start = now();

	OK(inotify_add_watch(fd, "watched", IN_MODIFY | IN_CLOSE_WRITE));
	later(put_byte, file);
	CHECK_EQ(read(fd, &event, sizeof event), sizeof event);
	CHECK_EQ(event.mask, IN_MODIFY);
	later(close_fd, file);
	CHECK_EQ(read(fd, &event, sizeof event), sizeof event);
	CHECK_EQ(event.mask, IN_CLOSE_WRITE);
	CHECK_TOOK(start, 2);
}
