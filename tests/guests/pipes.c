/* Pipes, and the calls that move data between descriptors. */
#include "guest.h"

#include <sys/ioctl.h>
#include <sys/sendfile.h>

#define LARGE (1 << 20)

static void read_large(long fd)
{
	read_pattern(fd, LARGE);
}

static void expect_end(int fd)
{
	char byte;

	CHECK_EQ(read(fd, &byte, 1), 0);
}

CASE(read_returns_what_there_is)
{
	struct channel link = open_pipe();
	char first[1];
	char rest[100];
	struct iovec parts[] = {{first, sizeof first}, {rest, sizeof rest}};
	nanos start = now();

	later(put_byte, link.writer);
	CHECK_EQ(readv(link.reader, parts, 2), 1);
	later(close_fd, link.writer);
	expect_end(link.reader);
	CHECK_TOOK(start, 2);
}

CASE(large_write_completes_whole)
{
	struct channel link = open_pipe();
	char *data = make_pattern(LARGE);
	nanos start = now();
	struct thread *reader = later(read_large, link.reader);

	CHECK_EQ(write(link.writer, data, LARGE), LARGE);
	join(reader);
	CHECK_TOOK(start, 1);
}

CASE(large_writev_completes_whole)
{
	struct channel link = open_pipe();
	char *data = make_pattern(LARGE);
	struct iovec parts[] = {{data, 7}, {data + 7, 0}, {data + 7, 100000}, {data + 100007, LARGE - 100007}};
	struct thread *reader = later(read_large, link.reader);

	CHECK_EQ(writev(link.writer, parts, COUNT(parts)), LARGE);
	CHECK_EQ(parts[2].iov_len, 100000);
	join(reader);
}

CASE(signal_cuts_a_large_write_short)
{
	struct channel link = open_pipe();
	int capacity = OK(fcntl(link.writer, F_GETPIPE_SZ));
	char *data = make_pattern(LARGE);
	nanos start = now();

	count_signal(SIGUSR1, SA_RESTART);
	later(signal_process, SIGUSR1);
	CHECK_EQ(write(link.writer, data, LARGE), capacity);
	CHECK_TOOK(start, 1);
	close_fd(link.writer);
	read_pattern(link.reader, capacity);
	expect_end(link.reader);
}

CASE(closed_reader_cuts_a_large_write_short)
{
	struct channel link = open_pipe();
	int capacity = OK(fcntl(link.writer, F_GETPIPE_SZ));
	char *data = make_pattern(LARGE);

	count_signal(SIGPIPE, 0);
	later(close_fd, link.reader);
	CHECK_EQ(write(link.writer, data, LARGE), capacity);
	CHECK_EQ(caught[SIGPIPE], 1);
}

/* poll calls a pipe full once its last page is in use, though small writes still fit. */
CASE(small_writes_fill_the_whole_pipe)
{
	struct channel link = open_pipe();
	int capacity = OK(fcntl(link.writer, F_GETPIPE_SZ));
	char *data = make_pattern(capacity);
	nanos start = now();

	for (int done = 0; done < capacity; done += 256)
		CHECK_EQ(write(link.writer, data + done, 256), 256);
	read_pattern(link.reader, capacity);
	CHECK_TOOK(start, 0);
}

static struct channel records;

static void write_records(long letter)
{
	char record[3000];

	memset(record, letter, sizeof record);
	for (int i = 0; i < 100; i++)
		CHECK_EQ(write(records.writer, record, sizeof record), sizeof record);
}

CASE(small_writes_are_atomic)
{
	char record[3000];

	records = open_pipe();
	for (int letter = 'a'; letter <= 'c'; letter++)
		spawn(write_records, letter);
	nap(1);
	for (int i = 0; i < 300; i++) {
		CHECK_EQ(read(records.reader, record, sizeof record), sizeof record);
		CHECK(memcmp(record, record + 1, sizeof record - 1) == 0);
	}
}

CASE(calls_that_return_at_once)
{
	struct channel link = open_pipe();
	nanos start = now();
	char byte;

	CHECK_EQ(read(link.reader, &byte, 0), 0);
	FAILS(read(link.writer, &byte, 1), EBADF);
	FAILS(write(link.reader, "x", 1), EBADF);
	FAILS(pread(link.reader, &byte, 1, 0), ESPIPE);
	FAILS(recv(link.reader, &byte, 1, 0), ENOTSOCK);
	FAILS(accept(link.reader, NULL, NULL), ENOTSOCK);
	OK(ioctl(link.reader, FIONBIO, &(int){1}));
	FAILS(read(link.reader, &byte, 1), EAGAIN);
	fill(link.writer);
	CHECK_EQ(write(link.writer, "x", 0), 0);
	CHECK_TOOK(start, 0);
}

CASE(nonblocking_mode_is_shared_with_a_child)
{
	struct channel link = open_pipe();
	char byte;

	later(put_byte, link.writer);
	get_byte(link.reader);
	pid_t child = fork_child();
	if (child == 0) {
		set_nonblocking(link.reader, true);
		_exit(0);
	}
	CHECK_EXITS(child, 0);
	FAILS(read(link.reader, &byte, 1), EAGAIN);
}

STAGE(sleep_on)
{
	nap(NEVER);
}

enum { BY_CLOSE, BY_DUP2, BY_CLOSE_RANGE, BY_EXEC, BY_EXIT, WAYS_TO_CLOSE };

static void use_and_close(int fd, int way)
{
	put_byte(fd);
	CHECK_EQ(poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, units_ms(0.5)), 0);
	switch (way) {
	case BY_CLOSE:
		close_fd(fd);
		break;
	case BY_DUP2:
		OK(dup2(STDERR_FILENO, fd));
		break;
	case BY_CLOSE_RANGE:
		OK(syscall(SYS_close_range, fd, fd, 0));
		break;
	case BY_EXEC:
		OK(fcntl(fd, F_SETFD, FD_CLOEXEC));
		exec_stage("sleep_on");
	case BY_EXIT:
		_exit(0);
	}
	nap(NEVER);
	_exit(1);
}

CASE(every_way_to_close_ends_the_stream)
{
	for (int way = 0; way < WAYS_TO_CLOSE; way++) {
		struct channel link = open_pipe();
		nanos start = now();

		if (fork_child() == 0)
			use_and_close(link.writer, way);
		close_fd(link.writer);
		get_byte(link.reader);
		expect_end(link.reader);
		CHECK_TOOK(start, 0.5);
	}
}

CASE(reused_descriptor_number)
{
	struct channel old = open_pipe();
	struct channel new = open_pipe();
	nanos start = now();

	later(put_byte, old.writer);
	get_byte(old.reader);
	put_byte(old.writer);
	OK(dup2(new.reader, old.reader));
	later(put_byte, new.writer);
	get_byte(old.reader);
	CHECK_TOOK(start, 2);
}

CASE(read_outlives_close_of_its_descriptor)
{
	struct channel link = open_pipe();
	struct thread *reader = spawn(get_byte, link.reader);

	settle(reader->tid);
	close_fd(link.reader);
	put_byte(link.writer);
	join(reader);
}

CASE(one_byte_serves_one_of_many_readers)
{
	struct channel link = open_pipe();
	struct thread *readers[3];
	nanos start = now();

	for (int i = 0; i < COUNT(readers); i++)
		readers[i] = spawn(get_byte, link.reader);
	for (int i = 0; i < COUNT(readers); i++) {
		nap(1);
		put_byte(link.writer);
	}
	for (int i = 0; i < COUNT(readers); i++)
		join(readers[i]);
	CHECK_TOOK(start, 3);
}

CASE(splice_and_tee_wait_for_input)
{
	struct channel from = open_pipe();
	struct channel to = open_pipe();
	nanos start = now();

	FAILS(splice(from.reader, NULL, to.writer, NULL, 9, SPLICE_F_NONBLOCK), EAGAIN);
	later(put_byte, from.writer);
	CHECK_EQ(splice(from.reader, NULL, to.writer, NULL, 9, 0), 1);
	later(put_byte, from.writer);
	CHECK_EQ(tee(from.reader, to.writer, 9, 0), 1);
	CHECK_TOOK(start, 2);
}

static void read_page(long fd)
{
	char page[4096];

	CHECK_EQ(read(fd, page, sizeof page), sizeof page);
}

CASE(splice_waits_for_room)
{
	struct channel from = open_pipe();
	struct channel to = open_pipe();
	nanos start = now();

	put_byte(from.writer);
	fill(to.writer);
	later(read_page, to.reader);
	CHECK_EQ(splice(from.reader, NULL, to.writer, NULL, 9, 0), 1);
	CHECK_TOOK(start, 1);
}

CASE(splice_to_a_slow_reader)
{
	struct channel link = open_socketpair(SOCK_STREAM);
	struct channel relay = open_pipe();
	char *pattern = make_pattern(LARGE);
	const long piece = 1 << 15;

	nanos start = now();
	struct thread *reader = later(read_large, link.reader);
	for (long done = 0; done < LARGE; done += piece) {
		CHECK_EQ(write(relay.writer, pattern + done, piece), piece);
		CHECK_EQ(splice(relay.reader, NULL, link.writer, NULL, LARGE, 0), piece);
	}
	join(reader);
	CHECK_TOOK(start, 1);
}

CASE(sendfile_to_a_slow_reader)
{
	struct channel link = open_socketpair(SOCK_STREAM);
	int file = create_file("data");
	off_t offset = 0;

	CHECK_EQ(write(file, make_pattern(LARGE), LARGE), LARGE);
	nanos start = now();
	struct thread *reader = later(read_large, link.reader);
	CHECK_EQ(sendfile(link.writer, file, &offset, LARGE), LARGE);
	CHECK_EQ(offset, LARGE);
	join(reader);
	CHECK_TOOK(start, 1);
}
