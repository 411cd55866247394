// The container's second stage. libcontainer starts it as pid 1, and it runs as
// a constructor, before Go has threads, so that it can fork. It stays behind as
// init, outside the filter and untraced: that of a node, or a zygote, which forks
// the init of each command's container.

#define _GNU_SOURCE
#include "stage2.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/close_range.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "node.h"
#include "stage2_amd64.h"
#include "zygote.h"

#ifndef SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
#define SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV (1UL << 5)
#endif

uint64_t vts_ignored_signals, vts_blocked_signals;

static int control = VTS_CONTROL_FD;

// A command's process loads its filter early, since Linux takes long to compile it. Until the supervisor has the
// listener, nobody would answer a trap, so the process makes its calls at the one address that the filter lets through.
static const char *gate; // NULL until then

static long untrapped(long nr, long a, long b, long c) {
  if (!gate)
    return syscall(nr, a, b, c);
  long result = call_at(gate - GATE_OFFSET, nr, a, b, c);
  if (result < 0)
    errno = -result;
  return result < 0 ? -1 : result;
}

static _Noreturn void quit(int status) {
  for (;;)
    untrapped(SYS_exit_group, status, 0, 0);
}

struct launch {
  const struct vts_plan *plan;
  struct sock_fprog filter;
  const int32_t *numbers;
  const char *root, *cwd, *covered, *hosts, *ipv6_hosts;
  char *hidden;
  char **argv, **envp;
  int console[2]; // master and slave
  int upper;      // of the overlay
  int on_disk;    // says where that is
  int listener;   // of the filter
};

static void report(int kind, const char *doing, const int *fds, size_t fd_count) {
  struct vts_message message = {kind, errno};
  struct iovec parts[] = {{&message, sizeof message}, {(void *)doing, strlen(doing)}};
  _Alignas(struct cmsghdr) char space[CMSG_SPACE(3 * sizeof(int))] = {0};
  struct msghdr packet = {.msg_iov = parts, .msg_iovlen = 2};
  if (fd_count > 0) {
    packet.msg_control = space;
    packet.msg_controllen = CMSG_SPACE(fd_count * sizeof(int));
    struct cmsghdr *rights = CMSG_FIRSTHDR(&packet);
    *rights = (struct cmsghdr){.cmsg_len = CMSG_LEN(fd_count * sizeof(int)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(rights), fds, fd_count * sizeof(int));
  }
  untrapped(SYS_sendmsg, control, (long)&packet, MSG_NOSIGNAL);
}

static long must(long result, const char *doing) {
  if (result < 0) {
    report(VTS_FAILED, doing, NULL, 0);
    quit(1);
  }
  return result;
}

// Takes up to so many descriptors from the supervisor's next packet, and exits if that has hung up.
static size_t receive_rights(int *fds, size_t most) {
  _Alignas(struct cmsghdr) char space[CMSG_SPACE(VTS_MOST_RIGHTS * sizeof(int))], byte;
  struct msghdr packet = {.msg_iov = &(struct iovec){&byte, 1}, .msg_iovlen = 1, .msg_control = space, .msg_controllen = sizeof space};
  if (untrapped(SYS_recvmsg, control, (long)&packet, MSG_CMSG_CLOEXEC) <= 0)
    quit(0);
  struct cmsghdr *rights = CMSG_FIRSTHDR(&packet);
  size_t count = rights ? (rights->cmsg_len - CMSG_LEN(0)) / sizeof(int) : 0;
  errno = EMFILE;
  must(count == 0 || count > most || packet.msg_flags & MSG_CTRUNC ? -1 : 0, "take descriptors from the supervisor");
  memcpy(fds, CMSG_DATA(rights), count * sizeof(int));
  return count;
}

static int write_file_in(int folder, const char *path, const char *text) {
  int fd = openat(folder, path, O_WRONLY | O_CLOEXEC);
  if (fd < 0)
    return -1;
  ssize_t written = write(fd, text, strlen(text));
  close(fd);
  return written < 0 ? -1 : 0;
}

static int write_file(const char *path, const char *text) { return write_file_in(AT_FDCWD, path, text); }

static char **take_strings(char **next, uint32_t count) {
  char **list = calloc(count + 1, sizeof *list);
  must(list ? 0 : -1, "allocate the command line");
  for (uint32_t i = 0; i < count; i++, *next += strlen(*next) + 1)
    list[i] = *next;
  return list;
}

static struct launch read_plan(int fd) {
  struct stat st;
  must(fstat(fd, &st), "read the plan");
  char *next = mmap(NULL, st.st_size, PROT_READ | PROT_WRITE, MAP_PRIVATE, fd, 0);
  must(next == MAP_FAILED ? -1 : 0, "read the plan");
  struct launch l = {.plan = (void *)next};
  next += sizeof *l.plan;
  l.filter = (struct sock_fprog){l.plan->filter_size / sizeof(struct sock_filter), (void *)next};
  next += l.plan->filter_size;
  l.numbers = (void *)next;
  next += l.plan->files * sizeof *l.numbers;
  char **texts = take_strings(&next, 6);
  l.root = texts[0], l.cwd = texts[1], l.covered = texts[2], l.hidden = texts[3], l.hosts = texts[4], l.ipv6_hosts = texts[5];
  l.argv = take_strings(&next, l.plan->arguments);
  l.envp = take_strings(&next, l.plan->variables);
  return l;
}

// Makes the present folder the root.
static void pivot(void) {
  must(syscall(SYS_pivot_root, ".", "."), "change the root file system");
  must(umount2(".", MNT_DETACH), "leave the former root file system");
  must(chdir("/"), "enter the root file system");
}

// Without this, /sys would show the host's interfaces and cgroup limits. Not every host permits it.
static void mount_sysfs(void) { mount("sysfs", "sys", "sysfs", MS_RDONLY | MS_NOSUID | MS_NODEV | MS_NOEXEC, NULL); }

// libcontainer refuses the host's / as a root, so it has put us in a scaffold
// with the real root inside. Once we have left that, it can be deleted.
static void leave_scaffold(const struct launch *l) {
  must(chdir(VTS_ROOT), "enter the root file system");
  if (l->plan->node)
    mount_sysfs();
  pivot();
}

// Gives a zygote's child the mounts that libcontainer gives a node. Linux mounts
// a new /proc or /sys only while the host's are in sight, so the root changes last.
static void mount_root(const struct launch *l) {
  if (*l->root) {
    must(mount(l->root, l->root, NULL, MS_BIND | MS_REC, NULL), "mount the root file system");
    must(chdir(l->root), "enter the root file system");
    must(mount("/dev", "dev", NULL, MS_BIND | MS_REC, NULL), "mount /dev");
  }
  must(mount("proc", "proc", "proc", MS_NOSUID | MS_NOEXEC | MS_NODEV, NULL), "mount /proc");
  mkdir("dev/pts", 0755);
  must(mount("devpts", "dev/pts", "devpts", MS_NOSUID | MS_NOEXEC, "newinstance,ptmxmode=0666,mode=0620"), "mount /dev/pts");
  if (l->plan->own_network)
    mount_sysfs();
  if (*l->root)
    pivot();
}

static void enter_working_folder(const struct launch *l) {
  if (*l->covered)
    must(mount("tmpfs", l->covered, "tmpfs", MS_NOSUID | MS_NODEV, "mode=755"), "cover a shared folder");
  // A working folder can be ours although the path to it is closed to us.
  if (chdir(l->cwd) < 0 && !*l->root)
    must(fchdir(VTS_CWD_FD), "enter the working folder");
}

// Covers /dev/shm with an empty one. A working folder that was in it stays where it was.
static void cover_shared_memory(const struct launch *l) {
  const char *doing = "give the command a /dev/shm of its own";
  must(mount("tmpfs", "/dev/shm", "tmpfs", MS_NOSUID | MS_NODEV, "mode=1777"), doing);
  if (strcmp(l->cwd, "/dev/shm") != 0 && strncmp(l->cwd, "/dev/shm/", strlen("/dev/shm/")) != 0)
    return;
  char *path = strdupa(l->cwd);
  for (char *slash = path; (slash = strchr(slash + 1, '/')); *slash = '/') {
    *slash = 0;
    mkdir(path, 0755);
  }
  mkdir(path, 0755);
  must(mount(".", path, NULL, MS_BIND | MS_REC, NULL), doing);
  must(chdir(path), doing);
}

static const char *const overlaying = "put an overlay on the working folder (it must have no other mounts in it)";

// Mounts an overlay of VTS_CWD_FD whose layers are in the present folder.
static int mount_overlay(struct launch *l) {
  struct stat st;
  char options[160];
  must(fstat(VTS_CWD_FD, &st), overlaying);
  must(mkdir(VTS_UPPER, 0700), overlaying);
  must(mkdir(VTS_WORK, 0700), overlaying);
  l->upper = must(open(VTS_UPPER, O_RDONLY | O_DIRECTORY | O_CLOEXEC), overlaying);
  if (*l->hidden && hide_in_overlay(l->upper, l->hidden) < 0)
    return -1;
  // The upper folder gives the overlay's top its owner, mode and times. A plain user can only be the owner.
  if ((fchown(l->upper, st.st_uid, st.st_gid) < 0 && errno != EINVAL) || fchmod(l->upper, st.st_mode | (l->plan->node ? S_IRWXU : 0)) < 0 ||
      futimens(l->upper, (struct timespec[]){st.st_atim, st.st_mtim}) < 0)
    return -1;
  // Unless it is volatile, each fsync waits for the host's disk, and unmounting flushes all of that.
  snprintf(options, sizeof options, "lowerdir=/proc/self/fd/%d,upperdir=" VTS_UPPER ",workdir=" VTS_WORK ",userxattr,xino=on%s", VTS_CWD_FD,
           l->on_disk && !l->plan->durable ? ",volatile" : "");
  return mount("overlay", l->cwd, "overlay", 0, options);
}

// Covers the working folder with an overlay. A node's changes go to the host's disk if that can hold
// them. Else they go to a tmpfs mounted on the same folder, where the overlay then hides it.
static void overlay_cwd(struct launch *l) {
  int lower = must(open(l->cwd, O_RDONLY | O_DIRECTORY | O_CLOEXEC), "open the working folder for an overlay");
  must(dup3(lower, VTS_CWD_FD, O_CLOEXEC), overlaying);
  if (l->plan->node) {
    must(chdir(VTS_NODE_LAYERS), overlaying);
    l->on_disk = 1;
    l->on_disk = mount_overlay(l) == 0;
    must(umount2(VTS_NODE_LAYERS, MNT_DETACH), overlaying);
    rmdir(VTS_NODE_LAYERS);
  }
  if (!l->on_disk) {
    must(mount("tmpfs", l->cwd, "tmpfs", MS_NOSUID | MS_NODEV, NULL), overlaying);
    must(chdir(l->cwd), overlaying);
    must(mount_overlay(l), overlaying);
  }
  must(chdir(l->cwd), overlaying);
}

// Keeps TCP's real-time timers and its self-tuning out of play, and lets any
// user ping. A setting that this kernel lacks or forbids is left as it is.
static void tame_loopback(int node) {
  static const char *const settings[][2] = {
      {"tcp_congestion_control", "reno"}, // BBR paces by the clock
      {"tcp_autocorking", "0"},
      {"tcp_slow_start_after_idle", "0"},
      {"tcp_moderate_rcvbuf", "0"},
      {"tcp_no_metrics_save", "1"},
      {"tcp_early_retrans", "0"},
      {"tcp_comp_sack_nr", "0"},
      {"tcp_max_tw_buckets", "0"}, // TIME_WAIT would last a real minute
      {"tcp_fin_timeout", "2000000"}, // else a closed socket would at once be in TIME_WAIT, so gone, and reset its peer
      {"tcp_rmem", "4096 2097152 2097152"},
      {"tcp_wmem", "4096 1048576 1048576"},
      {"ping_group_range", "0 0"},
  };
  int ipv4 = open("/proc/sys/net/ipv4", O_PATH | O_DIRECTORY | O_CLOEXEC);
  for (size_t i = 0; i < sizeof settings / sizeof *settings; i++)
    write_file_in(ipv4, settings[i][0], settings[i][1]);
  // Linux merges the segments in a socket's backlog only if they were stamped in the same real millisecond,
  // and that moves the window. A node that uses Linux's TCP does not repeat anyway, and keeps its usual headers.
  if (!node)
    write_file_in(ipv4, "tcp_timestamps", "0");
  close(ipv4);
  must(acknowledge_at_once(), "set up the loopback routes");
}

// Leaves out what would happen in real time, and what the host's own settings would bring in.
static void add_taps(const struct vts_interface *interface) {
  static const char *const zeroed[] = {
      "ipv4/ip_forward", "ipv4/conf/all/rp_filter", "ipv4/conf/default/rp_filter", "ipv4/icmp_ratemask",
      "ipv6/conf/all/forwarding", "ipv6/conf/default/accept_dad", "ipv6/conf/default/router_solicitations", "ipv6/icmp/ratelimit",
  };
  for (size_t i = 0; i < sizeof zeroed / sizeof *zeroed; i++) {
    char path[80];
    snprintf(path, sizeof path, "/proc/sys/net/%s", zeroed[i]);
    write_file(path, "0");
  }
  for (uint32_t n = 0; n < interface->count; n++) {
    int tap = must(add_tap(interface, n), "make an interface for `stack: kernel`, which needs access to /dev/net/tun");
    report(VTS_TAP, "", &tap, 1);
    close(tap);
  }
}

static void open_console(struct launch *l) {
  l->console[0] = must(open("/dev/pts/ptmx", O_RDWR | O_NOCTTY | O_CLOEXEC), "open a terminal");
  must(unlockpt(l->console[0]), "unlock the terminal");
  l->console[1] = must(open("/dev/pts/0", O_RDWR | O_CLOEXEC), "open the terminal's other end");
  must(ioctl(l->console[1], TIOCSCTTY, 0), "take the terminal");
}

// The container's uid 0 is the caller. A namespace within it gives the command the caller's own ids back.
static void restore_ids(const struct vts_plan *plan) {
  char map[32];
  must(unshare(CLONE_NEWUSER), "create the inner user namespace");
  snprintf(map, sizeof map, "%u 0 1", plan->uid);
  must(write_file("/proc/self/uid_map", map), "map the user's id");
  snprintf(map, sizeof map, "%u 0 1", plan->gid);
  must(write_file("/proc/self/gid_map", map), "map the user's group");
}

// Returns a copy of fd under a number that the command is not to have.
static int move_aside(const struct launch *l, int fd) {
  for (;;) {
    int copy = must(untrapped(SYS_fcntl, fd, F_DUPFD_CLOEXEC, 0), "pass on a descriptor"), wanted = 0;
    for (uint32_t i = 0; i < l->plan->files; i++)
      wanted |= (l->numbers[i] & ~VTS_ON_CONSOLE) == copy;
    if (!wanted)
      return copy;
  }
}

static void place_files(struct launch *l) {
  int count = l->plan->files, moved[count + 1];
  for (int taken = 0; taken < count;)
    taken += receive_rights(moved + taken, count - taken);
  must(untrapped(SYS_close_range, 0, ~0U, CLOSE_RANGE_CLOEXEC), "close descriptors");
  control = move_aside(l, control);
  if (gate)
    l->listener = move_aside(l, l->listener);
  for (int i = 0; i < count; i++)
    moved[i] = move_aside(l, l->numbers[i] & VTS_ON_CONSOLE ? l->console[1] : moved[i]);
  for (int i = 0; i < count; i++)
    must(untrapped(SYS_dup2, moved[i], l->numbers[i] & ~VTS_ON_CONSOLE, 0), "pass on a descriptor (close any that is above `ulimit -n`)");
}

static void restore_signals(const struct vts_plan *plan) {
  for (int sig = 1; sig <= 64; sig++)
    signal(sig, plan->ignored_signals >> (sig - 1) & 1 ? SIG_IGN : SIG_DFL);
  syscall(SYS_rt_sigprocmask, SIG_SETMASK, &plan->blocked_signals, NULL, sizeof plan->blocked_signals);
}

// The code comes from a file, since a host may forbid making memory executable.
static void open_gate(uintptr_t address) {
  const char *doing = "map the code for untrapped system calls";
  uintptr_t code = address - GATE_OFFSET, start = code & -(uintptr_t)getpagesize();
  int file = must(memfd_create("gate", MFD_CLOEXEC), doing);
  must(pwrite(file, gate_code, sizeof gate_code, code - start), doing);
  must((long)mmap((void *)start, code - start + sizeof gate_code, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_FIXED_NOREPLACE, file, 0), doing);
  close(file);
  gate = (const char *)address;
}

static void load_filter(struct launch *l) {
  open_gate(l->plan->gate);
  must(personality(ADDR_NO_RANDOMIZE), "turn off address randomisation");
  if (l->plan->trap_counter)
    must(trap_counter(), "trap the time-stamp counter");
  // No new privileges need not be promised, as we are still privileged in our namespace.
  int flags = SECCOMP_FILTER_FLAG_NEW_LISTENER | SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV | SECCOMP_FILTER_FLAG_SPEC_ALLOW;
  l->listener = must(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &l->filter), "load the seccomp filter");
}

static _Noreturn void become_command(struct launch *l) {
  const struct vts_plan *plan = l->plan;
  must(setpgid(0, 0), "start a process group");
  if (plan->console) {
    signal(SIGTTOU, SIG_IGN);
    must(tcsetpgrp(l->console[1], getpid()), "take the terminal's foreground");
  }
  if (plan->uid != 0)
    restore_ids(plan);
  restore_signals(plan);
  if (plan->filter_size > 0)
    load_filter(l);

  int fds[] = {l->console[0], l->console[1], l->upper};
  errno = 0;
  report(VTS_READY, "", plan->console ? fds : fds + 2, 2 * plan->console + plan->overlay);
  place_files(l);
  char go;
  if (untrapped(SYS_read, control, (long)&go, 1) != 1)
    quit(1);
  environ = l->envp;
  if (gate)
    hand_over(l->listener);
  gate = NULL;
  execvp(l->argv[0], l->argv);
  report(VTS_EXEC_FAILED, "", NULL, 0);
  _exit(127);
}

static void control_changed(int sig) {
  struct pollfd supervisor = {.fd = control};
  if (poll(&supervisor, 1, 0) > 0)
    _exit(0);
}

// A native command has no tracer, so init reaps it and says how it ended.
static void await_native(pid_t command) {
  signal(SIGIO, control_changed);
  sigprocmask(SIG_SETMASK, &(sigset_t){0}, NULL);
  fcntl(control, F_SETOWN, getpid());
  fcntl(control, F_SETFL, O_ASYNC);
  control_changed(0);
  int status;
  while (wait(&status) != command)
    continue;
  kill(-1, SIGKILL);
  while (wait(NULL) > 0)
    continue;
  errno = status;
  report(VTS_ENDED, "", NULL, 0);
}

static void keep_only_control(void) {
  prctl(PR_SET_NAME, VTS_STAGE2_NAME);
  syscall(SYS_close_range, 0, VTS_CONTROL_FD - 1, 0);
  syscall(SYS_close_range, VTS_CONTROL_FD + 1, ~0U, 0);
}

// Orphans then vanish as they end, and not whenever we get to run.
static void ignore_children(void) { signal(SIGCHLD, SIG_IGN); }

static void set_last_pid(unsigned pid) {
  char text[16];
  snprintf(text, sizeof text, "%u", pid);
  must(write_file("/proc/sys/kernel/ns_last_pid", text), "set the process ids");
}

static void furnish(struct launch *l) {
  enter_working_folder(l);
  if (l->plan->private_tmp)
    cover_shared_memory(l);
  if (l->plan->overlay)
    overlay_cwd(l);
  if (l->plan->private_tmp && mkdir(VTS_PRIVATE_TMP, 0) == 0)
    must(chmod(VTS_PRIVATE_TMP, 01777), "make the temporary folder");
}

// A node's processes are started here, because a fork in the supervisor would hold other guests' descriptors open.
static _Noreturn void serve_node(struct launch *node) {
  furnish(node);
  tame_loopback(1);
  if (node->plan->interface.kernel)
    add_taps(&node->plan->interface);
  else
    write_file("/proc/sys/net/ipv6/conf/default/addr_gen_mode", "1"); // a link-local address would come in real time
  const char *failed = furnish_node(&node->plan->interface, node->hosts, node->ipv6_hosts);
  must(failed ? -1 : 0, failed);
  set_last_pid(1); // libcontainer's own threads have used up some
  ignore_children();
  errno = node->on_disk;
  report(VTS_READY, "", &node->upper, 1);
  for (;;) {
    keep_only_control();
    int fds[2];
    receive_rights(fds, 2);
    control = fds[0];
    pid_t command = fork();
    if (command == 0) {
      struct launch l = read_plan(fds[1]);
      become_command(&l);
    } else if (command < 0) {
      report(VTS_FAILED, "start the command", NULL, 0);
    }
    control = VTS_CONTROL_FD;
  }
}

static int run_command(void *launch) { become_command(launch); }

// This saves copying an address space that the exec would at once tear down. The caller must
// from then on leave all variables to the command, and make no call that fails and so sets errno.
static pid_t start_in_our_memory(struct launch *l) {
  const size_t size = 16 << 20; // execvp may copy the argument list, and Linux allows 6 MB
  char *stack = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
  return stack == MAP_FAILED ? -1 : clone(run_command, stack + size, CLONE_VM | SIGCHLD, l);
}

// The life of a zygote's child, which is pid 1 in namespaces of its own.
static _Noreturn void serve_command(void) {
  struct launch l = read_plan(VTS_PLAN_FD);
  int native = l.plan->filter_size == 0;
  must(setsid(), "start a session");
  mount_root(&l);
  furnish(&l);
  if (l.plan->own_network)
    must(raise_loopback(), "bring up the loopback interface");
  if (l.plan->own_network && !native)
    tame_loopback(0);
  if (l.plan->console)
    open_console(&l);
  if (native) { // natively, pids are anything
    unsigned random = 0;
    must(getrandom(&random, sizeof random, 0), "choose the process ids");
    set_last_pid(300 + random % 30000);
    signal(SIGCHLD, SIG_DFL);
  }
  pid_t command = must(native ? fork() : start_in_our_memory(&l), "start the command");
  if (command == 0)
    become_command(&l);

  keep_only_control();
  if (native)
    await_native(command);
  struct pollfd supervisor = {.fd = VTS_CONTROL_FD};
  while (poll(&supervisor, 1, -1) <= 0)
    continue;
  _exit(0); // and with init, everything in the container
}

// A zygote keeps nothing of the containers that it has made, so each starts from the same state.
static _Noreturn void serve_zygote(const struct launch *zygote) {
  struct id_maps maps;
  must(read_id_maps(&maps), "read the container's user and group ids");
  // The scaffold's /proc is the only one that shows our children by the pids that we know.
  int proc = must(open("/proc", O_PATH | O_DIRECTORY), "open /proc");
  must(dup2(proc, VTS_CWD_FD), "open /proc");
  leave_scaffold(zygote);
  prctl(PR_SET_NAME, VTS_STAGE2_NAME);
  ignore_children();
  report(VTS_READY, "", NULL, 0);
  for (;;) {
    int fds[3];
    struct vts_plan plan;
    syscall(SYS_close_range, VTS_CWD_FD + 1, ~0U, 0);
    receive_rights(fds, 3);
    must(pread(fds[1], &plan, sizeof plan, 0), "read the plan");
    pid_t init = fork_into_namespaces(VTS_CWD_FD, &maps, plan.own_network);
    control = fds[0];
    if (init == 0) {
      for (int i = 0; i < 3; i++)
        must(dup2(fds[i], VTS_CONTROL_FD + i), "take the container's descriptors");
      control = VTS_CONTROL_FD;
      syscall(SYS_close_range, VTS_CWD_FD + 1, ~0U, 0);
      serve_command();
    } else if (init < 0) {
      report(VTS_FAILED, "create the namespaces", NULL, 0);
    }
    control = VTS_CONTROL_FD;
  }
}

static _Noreturn void run_second_stage(void) {
  struct launch l = read_plan(VTS_PLAN_FD);
  if (l.plan->zygote)
    serve_zygote(&l);
  leave_scaffold(&l);
  serve_node(&l);
}

static void note_signals(void) {
  syscall(SYS_rt_sigprocmask, SIG_SETMASK, NULL, &vts_blocked_signals, sizeof vts_blocked_signals);
  for (int sig = 1; sig < SIGSYS; sig++) {
    struct sigaction action;
    if (sigaction(sig, NULL, &action) == 0 && action.sa_handler == SIG_IGN)
      vts_ignored_signals |= 1ULL << (sig - 1);
  }
}

__attribute__((constructor)) static void before_go(int argc, char **argv) {
  if (getpid() == 1 && argc == 2 && strcmp(argv[1], VTS_STAGE2_ARGUMENT) == 0)
    run_second_stage();
  note_signals();
}
