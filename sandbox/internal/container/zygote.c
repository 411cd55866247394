// How a zygote forks into new namespaces. The user namespace is new too, since
// a guest that is its root can leave keys, limits and binfmt_misc entries in it.
#define _GNU_SOURCE
#include "zygote.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int same_ids(const char *path, char *map, size_t size) {
  FILE *own = fopen(path, "re");
  if (!own)
    return -1;
  size_t used = 0;
  for (unsigned first, count; used < size && fscanf(own, "%u %*u %u", &first, &count) == 2;)
    used += snprintf(map + used, size - used, "%u %u %u\n", first, first, count);
  fclose(own);
  errno = used ? E2BIG : ENODATA;
  return used > 0 && used < size ? 0 : -1;
}

int read_id_maps(struct id_maps *maps) {
  if (same_ids("/proc/self/uid_map", maps->users, sizeof maps->users) < 0)
    return -1;
  return same_ids("/proc/self/gid_map", maps->groups, sizeof maps->groups);
}

static int write_map(int proc, pid_t child, const char *name, const char *map) {
  char path[32];
  snprintf(path, sizeof path, "%d/%s", child, name);
  int fd = openat(proc, path, O_WRONLY);
  if (fd < 0)
    return -1;
  int result = write(fd, map, strlen(map)) < 0 ? -1 : 0;
  close(fd);
  return result;
}

pid_t fork_into_namespaces(int proc, const struct id_maps *maps, int own_network) {
  int mapped[2];
  if (pipe(mapped) < 0)
    return -1;
  long flags = CLONE_NEWUSER | CLONE_NEWNS | CLONE_NEWPID | CLONE_NEWIPC | CLONE_NEWUTS | (own_network ? CLONE_NEWNET : 0);
  pid_t child = syscall(SYS_clone, flags | SIGCHLD, 0, 0, 0, 0);
  // Only a process outside a user namespace may give it more than one id. The child waits for that.
  if (child > 0 && (write_map(proc, child, "uid_map", maps->users) < 0 || write_map(proc, child, "gid_map", maps->groups) < 0)) {
    kill(child, SIGKILL);
    child = -1;
  }
  int cause = errno;
  close(mapped[1]);
  if (child == 0 && read(mapped[0], &(char){0}, 1) != 0)
    _exit(1);
  close(mapped[0]);
  errno = cause;
  return child;
}
