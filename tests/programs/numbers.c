/* Prints numbers that Linux draws from counters of the whole host. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <mqueue.h>
#include <sched.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/inotify.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <unistd.h>

static void must(int succeeded, const char *what)
{
	if (!succeeded) {
		perror(what);
		exit(1);
	}
}

static void put(const char *path, const char *format, int id)
{
	must(dprintf(open(path, O_WRONLY), format, id) > 0, path);
}

static void describe(const char *path)
{
	struct { struct file_handle header; unsigned char bytes[128]; } handle = {.header.handle_bytes = 128};
	struct statx old, unique;
	struct statfs fs;
	int mount_id;

	must(!statx(AT_FDCWD, path, 0, STATX_INO, &old) && !statx(AT_FDCWD, path, 0, 0x4000, &unique) && !statfs(path, &fs), path);
	printf("%s %u %llu %llu %llu %d", path, old.stx_dev_minor, old.stx_ino, old.stx_mnt_id, unique.stx_mnt_id, fs.f_fsid.__val[0]);
	if (name_to_handle_at(AT_FDCWD, path, &handle.header, &mount_id, 0) == 0) {
		printf(" %d ", mount_id);
		for (unsigned i = 0; i < handle.header.handle_bytes; i++)
			printf("%02x", handle.bytes[i]);
	}
	puts("");
}

int main(void)
{
	int uid = getuid(), gid = getgid();

	must(!unshare(CLONE_NEWUSER | CLONE_NEWNS | CLONE_NEWNET), "unshare");
	put("/proc/self/setgroups", "deny", 0);
	put("/proc/self/uid_map", "0 %d 1", uid);
	put("/proc/self/gid_map", "0 %d 1", gid);
	must(!mkdir("m", 0700), "mkdir");
	for (int round = 0; round < 3; round++) {
		must(!mount("t", "m", "tmpfs", 0, NULL) && !mount(NULL, "m", NULL, MS_SHARED, NULL) && !mkdir("m/d", 0700), "mount");
		describe("m/d");
		must(!system("grep ' t ' /proc/self/mountinfo; unshare -u readlink /proc/self/ns/uts") && !umount("m"), "umount");
	}

	struct { uint32_t size, spare; uint64_t id, last; } all = {24, 0, -1, 0};
	uint64_t ids[64];
	for (long i = 0, count = syscall(458, &all, ids, 64, 0); i < count; i++)
		printf("mount %lu\n", ids[i]);

	uint64_t cookie = 0;
	getsockopt(socket(AF_INET, SOCK_DGRAM, 0), SOL_SOCKET, 71, &cookie, &(socklen_t){sizeof cookie});
	printf("network %lu\n", cookie);

	_Alignas(struct inotify_event) char event[256];
	int watcher = inotify_init();
	must(inotify_add_watch(watcher, ".", IN_MOVED_TO) >= 0 && !rename("m", "n") && read(watcher, event, sizeof event) > 0, "inotify");
	printf("rename %u\n", ((struct inotify_event *)event)->cookie);

	struct stat queue;
	must(!fstat(mq_open("/q", O_CREAT | O_RDWR, 0600, NULL), &queue), "mq_open");
	printf("queue %lu %lu %ld\n", queue.st_dev, queue.st_ino, queue.st_mtim.tv_nsec);
}
