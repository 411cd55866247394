/* A file's times agree with the clock that its writer reads. */
#include "guest.h"

#include <dirent.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>
#include <utime.h>

static nanos marked;

/* Lets time pass, and notes the earliest stamp that a change from now on may get. */
static void mark(void)
{
	nap(1);
	marked = read_clock(CLOCK_REALTIME_COARSE);
}

static struct stat stat_of(const char *path)
{
	struct stat status;

	OK(lstat(path, &status));
	return status;
}

static nanos atime_of(const char *path)
{
	return from_timespec(stat_of(path).st_atim);
}

static nanos mtime_of(const char *path)
{
	return from_timespec(stat_of(path).st_mtim);
}

static nanos ctime_of(const char *path)
{
	return from_timespec(stat_of(path).st_ctim);
}

#define CHECK_FRESH(stamp) CHECK_RANGE(stamp, marked, read_clock(CLOCK_REALTIME))

#define CHECK_MODIFIED(path) \
	do { \
		CHECK_FRESH(mtime_of(path)); \
		CHECK_FRESH(ctime_of(path)); \
	} while (0)

CASE(create_stamps_the_file_and_its_folder)
{
	mark();
	create_file("file");
	CHECK_MODIFIED("file");
	CHECK_FRESH(atime_of("file"));
	CHECK_MODIFIED(".");
}

CASE(stamp_is_the_time_of_the_write)
{
	int fd = create_file("file");

	mark();
	put_byte(fd);
	nanos written = read_clock(CLOCK_REALTIME);
	nap(1);
	close_fd(fd);
	CHECK_RANGE(mtime_of("file"), marked, written);
}

CASE(every_kind_of_write)
{
	int fd = create_file("file");
	int source = create_file("source");
	struct iovec part = {"x", 1};

	put_byte(source);
	mark();
	OK(pwrite(fd, "x", 1, 5));
	CHECK_MODIFIED("file");
	mark();
	OK(writev(fd, &part, 1));
	CHECK_MODIFIED("file");
	mark();
	CHECK_EQ(copy_file_range(source, &(off_t){0}, fd, NULL, 1, 0), 1);
	CHECK_MODIFIED("file");
}

CASE(every_kind_of_truncation)
{
	int fd = create_file("file");

	mark();
	OK(ftruncate(fd, 10));
	CHECK_MODIFIED("file");
	mark();
	OK(truncate("file", 5));
	CHECK_MODIFIED("file");
	mark();
	OK(open("file", O_WRONLY | O_TRUNC));
	CHECK_MODIFIED("file");
}

CASE(rename_keeps_mtime_and_stamps_both_folders)
{
	OK(mkdir("from", 0755));
	OK(mkdir("to", 0755));
	create_file("from/file");
	nanos created = mtime_of("from/file");
	mark();
	OK(rename("from/file", "to/file"));
	CHECK_EQ(mtime_of("to/file"), created);
	CHECK_FRESH(ctime_of("to/file"));
	CHECK_MODIFIED("from");
	CHECK_MODIFIED("to");
}

CASE(folder_follows_its_entries)
{
	mark();
	OK(mkdir("folder", 0755));
	CHECK_MODIFIED("folder");
	CHECK_MODIFIED(".");
	nanos parent = mtime_of(".");
	mark();
	OK(symlinkat("nowhere", OK(open("folder", O_RDONLY)), "link"));
	CHECK_MODIFIED("folder/link");
	CHECK_MODIFIED("folder");
	mark();
	OK(unlink("folder/link"));
	CHECK_MODIFIED("folder");
	CHECK_EQ(mtime_of("."), parent);
}

CASE(chmod_and_link_change_only_ctime)
{
	create_file("file");
	nanos created = mtime_of("file");
	mark();
	OK(chmod("file", 0600));
	CHECK_FRESH(ctime_of("file"));
	mark();
	OK(link("file", "other"));
	CHECK_FRESH(ctime_of("file"));
	CHECK_EQ(mtime_of("other"), created);
}

CASE(utimensat_now_omit_and_explicit)
{
	struct timespec explicit[] = {{1000000000, 1}, {1100000000, 2}};
	struct timespec only_mtime[] = {{0, UTIME_OMIT}, {0, UTIME_NOW}};
	int fd = create_file("file");

	mark();
	OK(utimensat(AT_FDCWD, "file", explicit, 0));
	CHECK_EQ(atime_of("file"), from_timespec(explicit[0]));
	CHECK_EQ(mtime_of("file"), from_timespec(explicit[1]));
	CHECK_FRESH(ctime_of("file"));
	mark();
	OK(futimens(fd, only_mtime));
	CHECK_EQ(atime_of("file"), from_timespec(explicit[0]));
	CHECK_MODIFIED("file");
	mark();
	OK(utimensat(AT_FDCWD, "file", NULL, 0));
	CHECK_FRESH(atime_of("file"));
	CHECK_MODIFIED("file");
}

CASE(older_calls_set_times_too)
{
	struct timeval micro[] = {{1000, 1}, {2000, 2}};
	struct utimbuf whole = {3000, 4000};
	int fd = create_file("file");

	OK(syscall(SYS_utimes, "file", micro));
	CHECK_EQ(mtime_of("file"), from_timeval(micro[1]));
	OK(syscall(SYS_utime, "file", &whole));
	CHECK_EQ(mtime_of("file"), 4000 * SECOND);
	mark();
	put_byte(fd);
	CHECK_MODIFIED("file");
}

static nanos from_statx(struct statx_timestamp t)
{
	return t.tv_sec * SECOND + t.tv_nsec;
}

CASE(every_stat_call_agrees)
{
	struct stat results[4];
	struct statx extended;

	mark();
	int fd = create_file("file");
	OK(syscall(SYS_stat, "file", &results[0]));
	OK(syscall(SYS_lstat, "file", &results[1]));
	OK(syscall(SYS_fstat, fd, &results[2]));
	OK(fstatat(fd, "", &results[3], AT_EMPTY_PATH));
	OK(statx(AT_FDCWD, "file", 0, STATX_BASIC_STATS | STATX_BTIME, &extended));
	CHECK_FRESH(from_statx(extended.stx_mtime));
	for (int i = 0; i < COUNT(results); i++) {
		CHECK_EQ(from_timespec(results[i].st_mtim), from_statx(extended.stx_mtime));
		CHECK_EQ(from_timespec(results[i].st_ctim), from_statx(extended.stx_ctime));
	}
	if (extended.stx_mask & STATX_BTIME)
		CHECK_FRESH(from_statx(extended.stx_btime));
}

CASE(looking_and_failing_change_nothing)
{
	put_byte(create_file("file"));
	nanos file = ctime_of("file");
	nanos folder = mtime_of(".");

	mark();
	int fd = OK(open("file", O_RDWR | O_CREAT, 0644));
	get_byte(fd);
	CHECK_EQ(write(fd, "", 0), 0);
	close_fd(fd);
	FAILS(mkdir("file", 0755), EEXIST);
	FAILS(unlink("missing"), ENOENT);
	CHECK_EQ(mtime_of("file"), file);
	CHECK_EQ(ctime_of("file"), file);
	CHECK_EQ(mtime_of("."), folder);
}

CASE(untouched_file_keeps_its_times)
{
	nanos started = read_clock(CLOCK_REALTIME);
	nanos built = mtime_of(guest_argv[0]);

	CHECK(built < started - (virtual_time ? SECOND : 0));
	mark();
	get_byte(OK(open(guest_argv[0], O_RDONLY)));
	CHECK_EQ(mtime_of(guest_argv[0]), built);
}

CASE(setting_an_attribute_at_a_folder_is_a_change)
{
	enum { SETXATTRAT = 463 };
	struct { uint64_t value; uint32_t size, flags; } attribute = {(uintptr_t)"v", 1, 0};
	struct stat status;

	create_file("file");
	nanos start = read_clock(CLOCK_REALTIME_COARSE);
	nap(2);
	if (syscall(SETXATTRAT, AT_FDCWD, "file", 0, "user.a", &attribute, sizeof attribute) < 0)
		skip("this kernel or file system has no setxattrat");
	nap(2);
	OK(stat("file", &status));
	CHECK_RANGE(from_timespec(status.st_ctim) - start, units(1), virtual_time ? units(2) + SLACK : LONG_MAX);
}

CASE(the_old_getdents_agrees_with_stat)
{
	char entries[512];
	struct stat status;
	int found = 0;

	create_file("file");
	OK(stat("file", &status));
	long size = OK(syscall(SYS_getdents, OK(open(".", O_RDONLY)), entries, sizeof entries));
	for (char *entry = entries; entry < entries + size;) {
		struct { uint64_t inode, next; uint16_t length; } head;

		memcpy(&head, entry, 18);
		if (strcmp(entry + 18, "file") == 0 && ++found) {
			CHECK_EQ(head.inode, status.st_ino);
			CHECK_EQ(entry[head.length - 1], DT_REG);
		}
		entry += head.length;
	}
	CHECK_EQ(found, 1);
}

// Whether the host gives the old file's number to the new one depends on its other work.
INSIDE_ONLY_CASE(a_listed_file_keeps_its_number_when_it_is_replaced)
{
	uint64_t entry[3];
	struct stat status;

	OK(mkdir("folder", 0755));
	OK(close(create_file("folder/old")));
	OK(stat("folder/old", &status));
	int folder = OK(open("folder", O_RDONLY));
	CHECK_EQ(syscall(SYS_getdents64, folder, entry, sizeof entry), sizeof entry);
	OK(unlink("folder/old"));
	create_file("folder/new");
	for (int i = 0; i < 2; i++)
		CHECK_EQ(syscall(SYS_getdents64, folder, entry, sizeof entry), sizeof entry);
	CHECK_EQ(entry[0], status.st_ino);
}

CASE(every_status_of_an_ipc_object_has_the_time_of_the_clock)
{
	int memory = OK(shmget(IPC_PRIVATE, 4096, 0600)), queue = OK(msgget(IPC_PRIVATE, 0600)), set = OK(semget(IPC_PRIVATE, 1, 0600));
	const int index_mask = 0x7fff;
	struct shmid_ds of_memory;
	struct msqid_ds of_queue;
	struct semid_ds of_set;
	bool found = shmctl(memory & index_mask, SHM_STAT, &of_memory) == memory && msgctl(queue & index_mask, MSG_STAT_ANY, &of_queue) == queue &&
		     semctl(set & index_mask, 0, SEM_STAT, &of_set) == set;

	OK(shmctl(memory, IPC_RMID, NULL) | msgctl(queue, IPC_RMID, NULL) | semctl(set, 0, IPC_RMID));
	CHECK(found);
	CHECK_RANGE(time(NULL) - of_memory.shm_ctime, -1, 3600);
	CHECK_RANGE(time(NULL) - of_queue.msg_ctime, -1, 3600);
	CHECK_RANGE(time(NULL) - of_set.sem_ctime, -1, 3600);
}
