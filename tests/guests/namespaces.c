/* Namespaces and mounts that a program makes for itself, as bubblewrap, Chromium and container engines do. */
#include "guest.h"

#include <dirent.h>
#include <linux/futex.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/statfs.h>
#include <sys/sysinfo.h>
#include <sys/sysmacros.h>
#include <sys/timerfd.h>

enum { STATMOUNT = 457, LISTMOUNT = 458, MOUNT_ID_UNIQUE = 0x4000, NEW_TIME = 0x80 };

static void put_text(const char *path, const char *format, ...)
{
	va_list args;
	int fd = OK(open(path, O_WRONLY));

	va_start(args, format);
	OK(vdprintf(fd, format, args));
	va_end(args);
	close(fd);
}

static char *get_text(const char *path)
{
	static char text[1 << 16];
	int fd = OK(open(path, O_RDONLY)), size = 0;

	for (int n; (n = OK(read(fd, text + size, sizeof text - 1 - size))) > 0;)
		size += n;
	text[size] = 0;
	close(fd);
	return text;
}

static void enter(int flags)
{
	int uid = getuid(), gid = getgid();

	if (unshare(CLONE_NEWUSER | flags) < 0)
		skip("this user may not make such namespaces");
	put_text("/proc/self/setgroups", "deny");
	put_text("/proc/self/uid_map", "0 %d 1", uid);
	put_text("/proc/self/gid_map", "0 %d 1", gid);
}

/* Returns in a child, and passes on how that ends. */
static void go_on_in_child(void)
{
	pid_t child = OK(fork());

	if (child != 0) {
		int status = wait_status(child, 0);
		exit(WIFEXITED(status) ? WEXITSTATUS(status) : 1);
	}
}

static void become_init(void)
{
	enter(CLONE_NEWPID | CLONE_NEWNS);
	go_on_in_child();
	if (mount("proc", "/proc", "proc", 0, NULL) < 0)
		skip("this user may not mount /proc");
}

static long stat_field(const char *path, int number)
{
	char *field = strrchr(get_text(path), ')');

	for (int i = 2; i < number; i++)
		field = strchr(field + 1, ' ');
	return atol(field);
}

static void check_own_clock_and_timer(long unused)
{
	struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGUSR1, ._sigev_un._tid = gettid()};
	struct itimerspec setting = {.it_value = to_timespec(units(1))};
	nanos start = now();
	clockid_t clock;
	timer_t timer;

	(void)unused;
	CHECK_EQ(pthread_getcpuclockid(pthread_self(), &clock), 0);
	nanos used = read_clock(clock);
	CHECK(used <= read_clock(CLOCK_THREAD_CPUTIME_ID));
	block_signal(SIGUSR1);
	OK(timer_create(CLOCK_MONOTONIC, &event, &timer));
	OK(timer_settime(timer, 0, &setting, NULL));
	await_signal(SIGUSR1);
	CHECK_TOOK(start, 1);
}

CASE(threads_know_their_own_ids)
{
	become_init();
	check_own_clock_and_timer(0);
	join(spawn(check_own_clock_and_timer, 0));
}

CASE(ids_name_processes_of_the_namespace)
{
	struct rlimit limit = {1000, 2000}, own;
	clockid_t clock;

	become_init();
	pid_t child = fork_child();
	if (child == 0)
		nap(NEVER);
	CHECK_EQ(clock_getcpuclockid(child, &clock), 0);
	read_clock(clock);
	CHECK_EQ(clock_getcpuclockid(child + 1, &clock), ESRCH);
	OK(prlimit(child, RLIMIT_CPU, &limit, NULL));
	OK(getrlimit(RLIMIT_CPU, &own));
	CHECK(own.rlim_cur != limit.rlim_cur);
	FAILS(sched_getaffinity(child + 1, sizeof(cpu_set_t), &(cpu_set_t){0}), ESRCH);
	OK(kill(child, SIGTERM));
	CHECK_KILLED(child, SIGTERM);
}

CASE(process_ages)
{
	const nanos tick = 10 * MILLISECOND;

	nap(1);
	nanos before = read_clock(CLOCK_BOOTTIME);
	become_init();
	nanos after = read_clock(CLOCK_BOOTTIME);
	nap(1);
	go_on_in_child();
	CHECK_RANGE(stat_field("/proc/1/stat", 22), before / tick - 1, after / tick + 1);
	CHECK_RANGE(stat_field("/proc/self/stat", 22), (after + units(1)) / tick - 1, read_clock(CLOCK_BOOTTIME) / tick + 1);
}

CASE(the_end_of_init_ends_the_rest)
{
	struct channel link = open_pipe();
	char byte;

	enter(CLONE_NEWPID);
	pid_t init = OK(fork());
	if (init == 0) {
		for (int i = 0; i < 3; i++) {
			if (OK(fork()) == 0)
				nap(NEVER);
		}
		nap(1);
		_exit(0);
	}
	close(link.writer);
	CHECK_EQ(read(link.reader, &byte, 1), 0);
	CHECK_EXITS(init, 0);
}

CASE(task_links_count_threads)
{
	struct stat status;
	struct statx extended;

	OK(stat("/proc/self/task", &status));
	CHECK_EQ(status.st_nlink, 3);
	spawn(nap_for, NEVER);
	OK(statx(AT_FDCWD, "/proc/self/task", 0, STATX_NLINK, &extended));
	CHECK_EQ(extended.stx_nlink, 4);
}

CASE(a_new_tmpfs_counts_links_and_space)
{
	static char block[1 << 16];
	struct statfs empty, used;
	struct stat status;

	enter(CLONE_NEWNS);
	OK(mkdir("m", 0700));
	OK(mount("t", "m", "tmpfs", 0, "size=1m"));
	OK(mkdir("m/folder", 0700));
	OK(stat("m", &status));
	CHECK_EQ(status.st_nlink, 3);
	OK(statfs("m", &empty));
	OK(write(create_file("m/file"), block, sizeof block));
	OK(statfs("m", &used));
	CHECK_EQ((empty.f_bavail - used.f_bavail) * used.f_bsize, sizeof block);

	char line[64];
	snprintf(line, sizeof line, " %u:%u / ", major(status.st_dev), minor(status.st_dev));
	CHECK(strstr(get_text("/proc/self/mountinfo"), line) != NULL);
}

CASE(a_fifo_on_a_new_mount_reads_as_ended_without_a_writer)
{
	char byte;

	enter(CLONE_NEWNS);
	OK(mkdir("m", 0700));
	OK(mount("t", "m", "tmpfs", 0, NULL));
	OK(mkfifo("m/fifo", 0600));
	int fd = OK(open("m/fifo", O_RDONLY | O_NONBLOCK));
	set_nonblocking(fd, false);
	CHECK_EQ(read(fd, &byte, 1), 0);
}

CASE(all_calls_agree_on_the_id_of_a_mount)
{
	struct { uint32_t size, spare; uint64_t id, parameter; } request = {24, 0, 0, 3};
	struct {
		uint64_t header[2];
		uint32_t major, minor;
		uint64_t super[2], id, parent;
		uint32_t old_id;
		char rest[1024];
	} described;
	struct { struct file_handle header; char bytes[128]; } handle = {.header.handle_bytes = 128};
	struct statx old, unique;
	uint64_t children[256];
	int handle_mount;

	enter(CLONE_NEWNS);
	OK(mkdir("m", 0700));
	OK(mount("t", "m", "tmpfs", 0, NULL));
	OK(statx(AT_FDCWD, "m", 0, STATX_MNT_ID, &old));
	OK(name_to_handle_at(AT_FDCWD, "m", &handle.header, &handle_mount, 0));
	CHECK_EQ(handle_mount, old.stx_mnt_id);

	OK(statx(AT_FDCWD, "m", 0, MOUNT_ID_UNIQUE, &unique));
	request.id = unique.stx_mnt_id;
	if (syscall(STATMOUNT, &request, &described, sizeof described, 0) < 0 && errno == ENOSYS)
		skip("this kernel has no statmount");
	CHECK_EQ(request.id, unique.stx_mnt_id);
	CHECK_EQ(described.id, unique.stx_mnt_id);
	CHECK_EQ(described.old_id, old.stx_mnt_id);
	CHECK_EQ(makedev(described.major, described.minor), makedev(old.stx_dev_major, old.stx_dev_minor));

	request.id = described.parent;
	request.parameter = 0;
	long count = OK(syscall(LISTMOUNT, &request, children, COUNT(children), 0));
	CHECK(count > 0 && children[count - 1] == unique.stx_mnt_id);
	request.parameter = unique.stx_mnt_id;
	CHECK_EQ(syscall(LISTMOUNT, &request, children, COUNT(children), 0), 0);

	int reopened = open_by_handle_at(OK(open("m", O_RDONLY)), &handle.header, O_RDONLY | O_DIRECTORY);
	if (reopened < 0) {
		CHECK_EQ(errno, EPERM); /* before Linux 6.10 */
	} else {
		struct stat status;
		OK(fstat(reopened, &status));
		CHECK_EQ(status.st_ino, old.stx_ino);
	}
}

static const nanos monotonic_offset = 86400 * SECOND, boot_offset = 7 * 86400 * SECOND;

STAGE(offsets_survive_exec)
{
	CHECK_RANGE(read_clock(CLOCK_BOOTTIME) - now(), boot_offset - monotonic_offset - 60 * SECOND, LONG_MAX);
}

CASE(a_time_namespace_shifts_the_clocks)
{
	nanos monotonic = now(), boot = read_clock(CLOCK_BOOTTIME), wall = read_clock(CLOCK_REALTIME);
	struct sysinfo info;

	enter(NEW_TIME);
	put_text("/proc/self/timens_offsets", "monotonic %ld 0\nboottime %ld 0\n", monotonic_offset / SECOND, boot_offset / SECOND);
	CHECK_RANGE(now() - monotonic, 0, monotonic_offset - 1);
	go_on_in_child();
	CHECK_REACHED(now() - monotonic, monotonic_offset);
	CHECK_REACHED(read_clock(CLOCK_BOOTTIME) - boot, boot_offset);
	CHECK_RANGE(read_clock(CLOCK_REALTIME) - wall, -monotonic_offset / 2, monotonic_offset / 2);
	OK(sysinfo(&info));
	CHECK(info.uptime >= boot_offset / SECOND && atol(get_text("/proc/uptime")) >= boot_offset / SECOND);

	nanos start = now();
	struct timespec end = deadline(CLOCK_MONOTONIC, 1);
	CHECK_EQ(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &end, NULL), 0);
	CHECK_TOOK(start, 1);

	int word = 0;
	end = deadline(CLOCK_MONOTONIC, 1);
	FAILS(syscall(SYS_futex, &word, FUTEX_WAIT_BITSET, 0, &end, NULL, FUTEX_BITSET_MATCH_ANY), ETIMEDOUT);
	CHECK_TOOK(start, 2);

	uint64_t expiries;
	int timer = OK(timerfd_create(CLOCK_BOOTTIME, 0));
	OK(timerfd_settime(timer, TFD_TIMER_ABSTIME, &(struct itimerspec){.it_value = deadline(CLOCK_BOOTTIME, 1)}, NULL));
	OK(read(timer, &expiries, sizeof expiries));
	CHECK_TOOK(start, 3);
	exec_stage("offsets_survive_exec");
}

CASE(an_untraced_child_is_refused_or_keeps_time)
{
	uint64_t arguments[11] = {CLONE_UNTRACED, [4] = SIGCHLD};
	long child = syscall(SYS_clone3, arguments, sizeof arguments);

	if (child == 0) {
		nap(1);
		_exit(0);
	}
	if (child < 0)
		CHECK_EQ(errno, ENOSYS);
	else
		CHECK_EXITS(child, 0);
}
