#include <sys/types.h>

// What a nested user namespace needs in its uid_map and gid_map to have all of our ids under the same numbers.
struct id_maps {
  char users[4096], groups[4096];
};

int read_id_maps(struct id_maps *maps);

// Is fork(2), with the child as pid 1 of new user, mount, pid, IPC and UTS namespaces, and
// if asked for, a network namespace. The descriptor is a /proc of our own pid namespace.
pid_t fork_into_namespaces(int proc, const struct id_maps *maps, int own_network);
