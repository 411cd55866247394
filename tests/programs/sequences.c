// usage: sequences SEED STEPS
// Threads and processes that share descriptors each make a random sequence of system calls, and log all that they see.
// Any call may fail or block: each thread has a periodic timer that interrupts it, so there is no deadlock.
// It works in a new folder, "calls". The file "input" beside that, and the host's other files, are only read and examined.
#define _GNU_SOURCE
#include <fcntl.h>
#include <netinet/in.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <sys/wait.h>

#include "sequences.h"

#undef pread64 // older musl makes them other names for its wrappers
#undef pwrite64
#undef getdents64

enum { THREADS = 3, PAGE = 4096, BUFFER = 40 * PAGE, CHILD_STEPS = 200 };

// Descriptors from FIRST up to END are the pool, which any thread may use, close or replace. The others are left alone.
enum { FIRST = 3, END = 51, UNIX_LISTENER = 100, TCP_LISTENER, PRIVATE };

// What a descriptor in the pool was last known to be good for. It only steers the choice, and may be out of date.
enum { READS = 1, WRITES = 2, SEEKS = 4, SOCKET = 8, FOLDER = 16, EPOLL = 32, TIMER = 64, WAITS = 128, ANY = 255 };
static unsigned char uses[END];

static const char *program;
static int is_child, thread_ids[THREADS], private_words[2], *shared_words;
static __thread char *buffer; // a page that cannot be accessed follows it
static __thread long overrun;  // how much of its end a call may have filled before it failed
static __thread int lock_fd;

static const struct sockaddr_un unix_address = {AF_UNIX, "listener"};
static struct sockaddr_in tcp_address;

static void check(int ok, const char *what) {
  if (!ok) {
    perror(what);
    exit(1);
  }
}

// Arguments

static int any_slot(void) { return FIRST + below(END - FIRST); }

static long pick(int use) {
  if (one_in(50))
    return ONE_OF(-1, 99, 5000, 1 << 30);
  long fd = any_slot();
  for (int tries = one_in(16) ? 0 : 150; tries > 0 && !(uses[fd] & use); tries--)
    fd = any_slot();
  return one_in(50) ? fd | 1L << 32 : fd; // Linux ignores the upper half
}

static void adopt(long fd, int use) {
  if (fd >= END) {
    int slot = any_slot();
    if (uses[slot] & (EPOLL | FOLDER | TIMER)) // these are few, and worth keeping for a while
      slot = any_slot();
    CALL(dup2, fd, slot);
    CALL(close, fd);
    fd = slot;
  }
  if (fd >= FIRST)
    uses[fd] = use;
}

static int use_of(long fd) { return (int)fd >= FIRST && (int)fd < END ? uses[(int)fd] : 0; }

static long any_size(void) {
  return one_in(12) ? ONE_OF(0, PAGE - 1, PAGE, PAGE + 1, 16 * PAGE, 16 * PAGE + 1, below(BUFFER)) : ONE_OF(1, 8, 8, below(100), below(3000));
}

static long any_offset(void) { return one_in(30) ? -1 : ONE_OF(0, below(100), below(BUFFER)); }
static int maybe(int flag) { return one_in(2) ? flag : 0; }
static int rarely(int flag) { return one_in(8) ? flag : 0; }
static struct timespec a_while(void) { return (struct timespec){0, ONE_OF(0, below(5000), below(2000000))}; }

// Room for a call's data, which at times is unmapped or ends early. A wrapper might touch that itself, and so is not used.
static void *room(long size) {
  if (!one_in(40))
    return buffer + below(BUFFER - size + 1) / 8 * 8;
  if (self.way == WRAPPER)
    self.way = SYSCALL_FUNCTION;
  if (size / 2 > overrun)
    overrun = size / 2;
  return (void *)ONE_OF(8, -PAGE, (long)buffer + BUFFER, (long)buffer + BUFFER - size / 2);
}

static void note_room(const char *at, long size) {
  if (at >= buffer && at < buffer + BUFFER)
    note_data(at, size < buffer + BUFFER - at ? size : buffer + BUFFER - at);
}

static int any_vector(struct iovec *parts) {
  int count = below(4);
  for (int i = 0; i < count; i++) {
    parts[i].iov_len = any_size();
    parts[i].iov_base = room(parts[i].iov_len);
  }
  return count;
}

static void note_vector(const struct iovec *parts, int count, long size) {
  for (int i = 0; i < count && size > 0; size -= parts[i++].iov_len)
    note_room(parts[i].iov_base, size < (long)parts[i].iov_len ? size : (long)parts[i].iov_len);
}

static const char *own_path(void) {
  static const char *const paths[] = {"a", "b", "c", "d", "./a", "sub/a", "sub/b", "sub/../b", "missing/a", ""};
  return paths[below(COUNT(paths))];
}

static const char *any_path(void) {
  static const char *const paths[] = {".", "sub", "fifo", "link", "/dev/null", "/dev/zero", "/dev/urandom", "/proc/uptime", "/proc/loadavg", "/proc/self/stat",
                                      "/proc/self/status", "/proc/self/maps", "/proc/sys/kernel/random/uuid"};
  return one_in(2) ? own_path() : one_in(10) ? "../input" : paths[below(COUNT(paths))];
}

// Files

static void open_own(void) {
  int flags = ONE_OF(O_RDWR, O_RDWR, O_WRONLY, O_RDONLY) | maybe(O_CREAT) | rarely(O_TRUNC) | rarely(O_APPEND) | rarely(O_EXCL) | rarely(O_NOFOLLOW) | maybe(O_CLOEXEC);
  const char *path = own_path();
  adopt(one_in(8) ? CALL(creat, path, 0644) : one_in(2) ? CALL(open, path, flags, 0644) : CALL(openat, AT_FDCWD, path, flags, 0600), READS | WRITES | SEEKS);
}

static void open_to_read(void) { adopt(CALL(openat, AT_FDCWD, any_path(), O_RDONLY | rarely(O_PATH) | maybe(O_NONBLOCK)), READS | SEEKS); }
static void open_folder(void) { adopt(CALL(open, one_in(2) ? "." : "sub", O_RDONLY | O_DIRECTORY), FOLDER); }
static void open_device(void) { adopt(CALL(open, one_in(3) ? "/dev/urandom" : one_in(2) ? "/dev/null" : "/dev/zero", O_RDWR), READS | WRITES); }

static void open_fifo(void) {
  int mode = ONE_OF(O_RDONLY, O_WRONLY, O_RDWR);
  adopt(CALL(open, "fifo", mode | maybe(O_NONBLOCK)), WAITS | (mode == O_WRONLY ? 0 : READS) | (mode == O_RDONLY ? 0 : WRITES));
}

static void change_names(void) {
  const char *from = own_path(), *to = own_path();
  switch (below(8)) {
  case 0: CALL(rename, from, to); break;
  case 1: CALL(link, from, to); break;
  case 2: CALL(symlink, from, to); break;
  case 3: CALL(chmod, from, 0600 | below(0100)); break;
  case 4: CALL(utimensat, AT_FDCWD, from, NULL, 0); break;
  case 5: CALL(truncate, from, any_offset()); break;
  case 6: CALL(unlinkat, pick(FOLDER), one_in(2) ? "a" : "b", 0); break;
  default: CALL(unlink, from);
  }
}

static void resize(void) {
  if (one_in(4))
    CALL(fallocate, pick(SEEKS), maybe(FALLOC_FL_KEEP_SIZE), any_offset(), any_size());
  else
    CALL(ftruncate, pick(SEEKS), any_offset());
}

static void seek(void) { CALL(lseek, pick(SEEKS), any_offset(), ONE_OF(SEEK_SET, SEEK_SET, SEEK_CUR)); }

static void examine(void) {
  enum { STATX_SIZE_IN_BYTES = 256, BASIC_AND_BIRTH = 0xfff };
  void *at = room(STATX_SIZE_IN_BYTES);
  const char *path = any_path();
  long result, size = sizeof(struct stat), folder = one_in(4) ? pick(FOLDER) : AT_FDCWD;
  switch (below(8)) {
  case 0: result = CALL(stat, path, at); break;
  case 1: result = CALL(lstat, path, at); break;
  case 2: result = CALL_AS(fstatat, newfstatat, folder, path, at, maybe(AT_SYMLINK_NOFOLLOW)); break;
  case 3: result = CALL_AS(fstatat, newfstatat, pick(ANY), "", at, AT_EMPTY_PATH); break;
  case 4: result = RAW(statx, folder, path, maybe(AT_SYMLINK_NOFOLLOW), BASIC_AND_BIRTH, at), size = STATX_SIZE_IN_BYTES; break;
  case 5: result = RAW(statx, pick(ANY), "", AT_EMPTY_PATH, BASIC_AND_BIRTH, at), size = STATX_SIZE_IN_BYTES; break;
  case 6: result = one_in(8) ? RAW(stat, 8, at) : CALL(fstat, pick(SEEKS), at); break;
  default: result = CALL(fstat, pick(ANY), at);
  }
  if (result == 0)
    note_room(at, size);
}

static void list_folder(void) {
  long fd = pick(FOLDER), size = ONE_OF(0, 24, 32, 60, 100, PAGE);
  if (one_in(3))
    CALL(lseek, fd, 0, SEEK_SET);
  char *at = room(size);
  note_room(at, one_in(5) ? RAW(getdents, fd, at, size) : RAW(getdents64, fd, at, size));
}

static void read_link(void) {
  char of_descriptor[32];
  sprintf(of_descriptor, "/proc/self/fd/%d", any_slot());
  const char *path = one_in(2) ? of_descriptor : any_path();
  long size = ONE_OF(1, 200, 200);
  char *at = room(size);
  note_room(at, one_in(2) ? CALL(readlink, path, at, size) : CALL(readlinkat, AT_FDCWD, path, at, size));
}

// Locks are taken through a descriptor outside the pool, since one on /dev/null would be shared with the whole host.
static void lock(void) {
  if (lock_fd == 0 || one_in(10)) {
    if (lock_fd > 0)
      CALL(close, lock_fd);
    lock_fd = CALL(open, one_in(2) ? "a" : "locked", O_RDWR | O_CREAT | O_CLOEXEC, 0644);
    int opened = lock_fd;
    lock_fd = CALL(fcntl, opened, F_DUPFD_CLOEXEC, PRIVATE);
    CALL(close, opened);
    struct stat st;
    if (lock_fd < 0 || CALL(fstat, lock_fd, &st) < 0 || !S_ISREG(st.st_mode) || !(st.st_mode & S_IWUSR) || st.st_uid != getuid()) {
      CALL(close, lock_fd); // another thread has replaced it
      lock_fd = 0;
      return;
    }
  }
  if (one_in(3)) {
    CALL(flock, lock_fd, ONE_OF(LOCK_SH, LOCK_EX, LOCK_UN, LOCK_UN) | maybe(LOCK_NB));
    return;
  }
  struct flock range;
  memset(&range, 0, sizeof range);
  range.l_type = ONE_OF(F_RDLCK, F_WRLCK, F_UNLCK, F_UNLCK), range.l_start = below(4), range.l_len = below(3);
  CALL(fcntl, lock_fd, ONE_OF(F_SETLK, F_SETLK, F_SETLKW, F_GETLK, F_OFD_SETLK, F_OFD_SETLKW, F_OFD_GETLK), &range);
  note_data(&range, sizeof range);
}

// Reading and writing

static void read_some(void) {
  long size = any_size();
  char *at = room(size);
  note_room(at, one_in(5) ? CALL_AS(pread, pread64, pick(SEEKS), at, size, any_offset()) : CALL(read, pick(one_in(2) ? READS : WAITS), at, size));
}

static void write_some(void) {
  long size = any_size();
  char *at = room(size);
  if (one_in(5))
    CALL_AS(pwrite, pwrite64, pick(SEEKS), at, size, any_offset());
  else
    CALL(write, pick(WRITES), at, size);
}

static void read_vector(void) {
  struct iovec parts[3];
  int count = any_vector(parts);
  note_vector(parts, count, one_in(4) ? CALL(preadv, pick(SEEKS), parts, count, any_offset()) : CALL(readv, pick(READS), parts, count));
}

static void write_vector(void) {
  struct iovec parts[3];
  int count = any_vector(parts);
  if (one_in(4))
    CALL(pwritev, pick(SEEKS), parts, count, any_offset());
  else if (one_in(30))
    RAW(writev, pick(WRITES), 8, count);
  else
    CALL(writev, pick(WRITES), parts, count);
}

static void print(void) {
  struct iovec parts[] = {{"two ", 4}, {"parts\n", 6}};
  if (one_in(2))
    CALL(write, 1, "one part\n", 9);
  else
    CALL(writev, 1, parts, 2);
}

static void transfer(void) {
  if (one_in(2))
    CALL(sendfile, pick(WRITES), pick(SEEKS), NULL, any_size());
  else
    CALL(splice, pick(READS), NULL, pick(WRITES), NULL, any_size(), maybe(SPLICE_F_NONBLOCK));
}

// The instruction keeps the flags, the red zone, and every register but rax, rcx and r11.
static void keep_registers(void) {
  long number = ONE_OF(SYS_read, SYS_write, SYS_fstat, SYS_getpid), fd = pick(READS), size = below(100), pattern = draw(), changed;
  char *at = buffer;
#define KEPT "r8, r9, r10, r12, r13, r14"
#define VECTORS "0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15"
#define RED_ZONE "8, 16, 24, 32, 64, 120, 128"
  __asm__ volatile("lea -128(%%rsp), %%rsp\n"
                   ".irp r, " KEPT "\n mov %%rbx, %%\\r\n .endr\n"
                   ".irp n, " VECTORS "\n movq %%rbx, %%xmm\\n\n .endr\n"
                   ".irp n, " RED_ZONE "\n mov %%rbx, -\\n(%%rsp)\n .endr\n"
                   "stc; syscall; mov $0, %%ecx; setnc %%cl\n"
                   ".irp r, " KEPT "\n xor %%rbx, %%\\r; or %%\\r, %%rcx\n .endr\n"
                   ".irp n, " VECTORS "\n movq %%xmm\\n, %%r8; xor %%rbx, %%r8; or %%r8, %%rcx\n .endr\n"
                   ".irp n, " RED_ZONE "\n mov -\\n(%%rsp), %%r8; xor %%rbx, %%r8; or %%r8, %%rcx\n .endr\n"
                   "lea 128(%%rsp), %%rsp"
                   : "+a"(number), "=&c"(changed), "+D"(fd), "+S"(at), "+d"(size)
                   : "b"(pattern)
                   : "r8", "r9", "r10", "r11", "r12", "r13", "r14", "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10",
                     "xmm11", "xmm12", "xmm13", "xmm14", "xmm15", "memory", "cc");
  check(changed == 0 && at == buffer, "a call has changed a register or the red zone");
  note("registers", mix(mix(number, fd), size));
}

// Pipes and sockets

static void make_pipe(void) {
  int ends[2];
  if (CALL(pipe2, ends, maybe(O_NONBLOCK) | maybe(O_CLOEXEC) | rarely(O_DIRECT)) == 0) {
    if (one_in(4))
      CALL(fcntl, ends[1], F_SETPIPE_SZ, PAGE);
    adopt(ends[0], READS | WAITS);
    adopt(ends[1], WRITES);
  }
}

enum { CONNECTED = READS | WRITES | SOCKET | WAITS };

static void make_socket_pair(void) {
  int ends[2];
  if (CALL(socketpair, AF_UNIX, ONE_OF(SOCK_STREAM, SOCK_DGRAM, SOCK_SEQPACKET) | maybe(SOCK_NONBLOCK), 0, ends) == 0) {
    adopt(ends[0], CONNECTED);
    adopt(ends[1], CONNECTED);
  }
}

static void make_connection(void) {
  int tcp = one_in(2), fd = CALL(socket, tcp ? AF_INET : AF_UNIX, SOCK_STREAM | maybe(SOCK_NONBLOCK), 0);
  CALL(connect, fd, tcp ? (const struct sockaddr *)&tcp_address : (const struct sockaddr *)&unix_address, tcp ? sizeof tcp_address : sizeof unix_address);
  adopt(fd, CONNECTED);
  adopt(CALL(accept4, tcp ? TCP_LISTENER : UNIX_LISTENER, NULL, NULL, maybe(SOCK_NONBLOCK)), CONNECTED);
}

static void shut_down(void) { CALL(shutdown, pick(SOCKET), below(3)); }

static void send_some(void) {
  long size = any_size();
  char *at = room(size);
  CALL(sendto, pick(SOCKET), at, size, maybe(MSG_DONTWAIT) | maybe(MSG_NOSIGNAL), NULL, 0);
}

static int receive_flags(void) { return maybe(MSG_DONTWAIT) | rarely(ONE_OF(MSG_PEEK, MSG_WAITALL, MSG_PEEK | MSG_WAITALL)) | rarely(MSG_TRUNC); }

static void receive_some(void) {
  long size = any_size();
  char *at = room(size);
  long got = CALL(recvfrom, pick(SOCKET), at, size, receive_flags(), NULL, NULL);
  note_room(at, got < size ? got : size);
}

union rights {
  struct cmsghdr header;
  char space[CMSG_SPACE(sizeof(int))];
};

// No socket is passed, since Linux collects cycles of them at times of its own.
static void send_message(void) {
  struct iovec parts[3];
  struct msghdr message = {.msg_iov = parts, .msg_iovlen = any_vector(parts)};
  union rights rights = {.header = {.cmsg_len = CMSG_LEN(sizeof(int)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS}};
  struct stat st;
  int passed = one_in(2) ? CALL(fcntl, pick(ANY), F_DUPFD_CLOEXEC, PRIVATE) : -1;
  if (passed >= 0 && CALL(fstat, passed, &st) == 0 && !S_ISSOCK(st.st_mode)) {
    memcpy(CMSG_DATA(&rights.header), &passed, sizeof passed);
    message.msg_control = &rights, message.msg_controllen = sizeof rights;
  }
  CALL(sendmsg, pick(SOCKET), &message, maybe(MSG_DONTWAIT) | maybe(MSG_NOSIGNAL));
  if (passed >= 0)
    CALL(close, passed);
}

static void receive_message(void) {
  struct iovec parts[3];
  union rights rights;
  struct msghdr message = {.msg_iov = parts, .msg_iovlen = any_vector(parts), .msg_control = &rights, .msg_controllen = sizeof rights};
  long got = CALL(recvmsg, pick(SOCKET), &message, receive_flags());
  if (got < 0)
    return;
  note_vector(parts, message.msg_iovlen, got);
  note("flags", message.msg_flags);
  if (message.msg_controllen >= CMSG_LEN(sizeof(int))) {
    int fd;
    memcpy(&fd, CMSG_DATA(&rights.header), sizeof fd);
    adopt(note("passed", fd), READS | WRITES | SEEKS);
  }
}

static void make_counter(void) { adopt(CALL_AS(eventfd, eventfd2, below(3), maybe(EFD_NONBLOCK) | maybe(EFD_SEMAPHORE)), READS | WRITES | WAITS); }

static void set_timerfd(void) {
  if (one_in(3))
    adopt(CALL(timerfd_create, CLOCK_MONOTONIC, maybe(TFD_NONBLOCK)), READS | TIMER | WAITS);
  struct itimerspec setting = {{0, maybe(500000 + below(2000000))}, a_while()};
  CALL(timerfd_settime, pick(TIMER), 0, &setting, NULL);
}

// Descriptors

static void close_some(void) {
  long fd = pick(ANY);
  if (one_in(10))
    fd = any_slot(), RAW(close_range, fd, fd + 1 < END ? fd + 1 : fd, rarely(4 /* CLOSE_RANGE_CLOEXEC */));
  else
    CALL(close, fd);
  if (use_of(fd))
    uses[(int)fd] = 0;
}

static void duplicate(void) {
  long fd = pick(ANY), slot = any_slot();
  switch (below(4)) {
  case 0: adopt(CALL(dup, fd), use_of(fd)); break;
  case 1: adopt(CALL(dup2, fd, slot), use_of(fd)); break;
  case 2: adopt(CALL(dup3, fd, slot, maybe(O_CLOEXEC)), use_of(fd)); break;
  default: adopt(CALL(fcntl, fd, F_DUPFD, slot), use_of(fd));
  }
}

static void set_flags(void) {
  long fd = pick(WAITS | WRITES);
  int value = below(2);
  switch (below(8)) {
  case 0: CALL(ioctl, fd, FIONBIO, &value); break;
  case 1: CALL(ioctl, pick(WAITS), FIONREAD, &value), note("unread", value); break;
  case 2: CALL(fcntl, fd, F_SETFD, value); break;
  case 3: CALL(fcntl, fd, F_SETOWN, getpid()), CALL(fcntl, fd, F_SETFL, O_ASYNC | maybe(O_NONBLOCK)); break;
  case 4: CALL(fcntl, fd, F_GETFL); break;
  default: CALL(fcntl, fd, F_SETFL, maybe(O_NONBLOCK) | rarely(O_APPEND));
  }
}

// Waiting

static void poll_some(void) {
  struct pollfd set[4];
  int count = below(COUNT(set) + 1);
  for (int i = 0; i < count; i++)
    set[i] = (struct pollfd){pick(WAITS), POLLIN | rarely(POLLOUT) | maybe(POLLRDHUP), 0};
  struct timespec limit = a_while();
  if (one_in(30))
    limit.tv_nsec = ONE_OF(-1, 1000000000);
  uint64_t mask = maybe(1 << (SIGUSR1 - 1));
  if ((one_in(2) ? CALL(poll, set, count, ONE_OF(0, 0, 1, -1)) : RAW(ppoll, set, count, one_in(4) ? NULL : &limit, one_in(4) ? &mask : NULL, sizeof mask)) > 0)
    note_data(set, count * sizeof *set);
  note_data(&limit, sizeof limit);
}

static void change_epoll(void) {
  if (one_in(40) || !memchr(uses, EPOLL, END))
    adopt(CALL(epoll_create1, maybe(EPOLL_CLOEXEC)), EPOLL);
  struct epoll_event event = {EPOLLIN | maybe(EPOLLOUT) | maybe(EPOLLET) | rarely(EPOLLONESHOT) | maybe(EPOLLRDHUP), {.u64 = draw()}};
  CALL(epoll_ctl, pick(EPOLL), ONE_OF(EPOLL_CTL_ADD, EPOLL_CTL_ADD, EPOLL_CTL_ADD, EPOLL_CTL_MOD, EPOLL_CTL_DEL), pick(one_in(4) ? SEEKS | FOLDER : WAITS | WRITES), &event);
}

static void wait_in_epoll(void) {
  long most = ONE_OF(0, 1, 2, 8, 8, 8), timeout = ONE_OF(0, 0, 1, -1), size = sizeof(struct epoll_event);
  void *at = room(most * size);
  note_room(at, size * (one_in(2) ? CALL(epoll_wait, pick(EPOLL), at, most, timeout) : RAW(epoll_pwait, pick(EPOLL), at, most, timeout, NULL, 8)));
}

static void use_futex(void) {
  enum { WAIT = 0, WAKE = 1, REQUEUE = 3, WAKE_BITSET = 10, PRIVATE_FLAG = 128 };
  int shared = one_in(2), flag = shared ? 0 : PRIVATE_FLAG, *words = shared ? shared_words : private_words, which = below(2);
  struct timespec limit = a_while();
  switch (below(8)) {
  case 0:
  case 1: RAW(futex, &words[which], WAIT | flag, words[which] + rarely(1), one_in(2) ? &limit : NULL); break;
  case 2: RAW(futex, &words[which], REQUEUE | flag, 0, 1, &words[!which]); break;
  case 3: RAW(futex, &words[which], WAKE_BITSET | flag, 1, NULL, NULL, below(3)); break;
  case 4: RAW(futex, ONE_OF(8, (long)words + 1), WAKE | flag, 1); break;
  default: words[which]++, RAW(futex, &words[which], WAKE | flag, ONE_OF(0, 1, 1, INT32_MAX));
  }
}

static void pass_time(void) {
  struct timespec span = a_while();
  switch (below(4)) {
  case 0: CALL(nanosleep, &span, NULL); break;
  case 1: note("clock", nanoseconds(ONE_OF(CLOCK_REALTIME, CLOCK_PROCESS_CPUTIME_ID, CLOCK_THREAD_CPUTIME_ID))); break;
  default: note("sched_yield", self.way == WRAPPER ? sched_yield() : QUIET(sched_yield, 0));
  }
}

static void ask(void) {
  long size = below(300);
  char *at = room(size);
  if (one_in(2))
    note("getpid", self.way == WRAPPER ? getpid() : QUIET(getpid, 0));
  else
    note_room(at, RAW(getrandom, at, size, maybe(GRND_NONBLOCK)));
}

// Signals

static void on_signal(int number, siginfo_t *info, void *context) {
  (void)context;
  int saved = errno;
  struct stat st;
  long seen = number == SIGUSR2 && fstat(FIRST, &st) == 0 ? st.st_size : getpid();
  self.signals = mix(mix(mix(mix(self.signals, number), info->si_code), seen), nanoseconds(CLOCK_MONOTONIC));
  errno = saved;
}

static void handle(int number, int flags) {
  check(sigaction(number, &(struct sigaction){.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | flags}, NULL) == 0, "sigaction");
}

static void mask_all(int how) {
  sigset_t all;
  sigfillset(&all);
  sigprocmask(how, &all, NULL);
}

static void use_signals(void) {
  int number = ONE_OF(SIGUSR1, SIGUSR2);
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, ONE_OF(SIGUSR1, SIGPIPE, SIGIO));
  switch (below(6)) {
  case 0: CALL(kill, one_in(2) ? 0 : getpid(), number); break;
  case 1: handle(ONE_OF(SIGUSR1, SIGUSR2, SIGPIPE, SIGIO, SIGALRM, SIGCHLD), maybe(SA_RESTART)); break;
  case 2: CALL(setitimer, ITIMER_REAL, (&(struct itimerval){.it_value.tv_usec = below(300)}), NULL); break;
  case 3: RAW(rt_sigprocmask, ONE_OF(SIG_BLOCK, SIG_UNBLOCK, SIG_UNBLOCK), &set, NULL, 8); break;
  default: RAW(tgkill, getpid(), thread_ids[below(THREADS)], number);
  }
}

// SIGURG is never blocked and restarts nothing.
static int start_interruptions(void) {
  struct {
    long value;
    int number, notify, thread, padding[11];
  } event = {.number = SIGURG, .notify = SIGEV_THREAD_ID, .thread = syscall(SYS_gettid)};
  struct timespec period = {0, 2000000 + below(3000000)};
  int timer;
  check(syscall(SYS_timer_create, CLOCK_MONOTONIC, &event, &timer) == 0, "timer_create");
  check(syscall(SYS_timer_settime, timer, 0, &(struct itimerspec){period, period}, NULL) == 0, "timer_settime");
  return timer;
}

// Processes

static void work(uint64_t seed, long steps);

struct command {
  char seed[24], steps[24], uses[2 * END + 1], *words[5];
};

static void prepare(struct command *c, uint64_t seed) {
  sprintf(c->seed, "%lu", seed);
  sprintf(c->steps, "%d", CHILD_STEPS);
  for (int fd = 0; fd < END; fd++)
    sprintf(c->uses + 2 * fd, "%02x", uses[fd]);
  memcpy(c->words, (char *[]){(char *)program, c->seed, c->steps, c->uses, NULL}, sizeof c->words);
}

// The child has its parent's memory, but descriptors of its own. Nothing would interrupt it, so it must not block.
static __attribute__((noinline)) long with_vfork(char **words, int slot) {
  long child = vfork();
  if (child == 0) {
    close(slot);
    for (int fd = open("/dev/null", O_WRONLY), i = 0; i < 5; i++)
      if (write(fd, "x", 1) != 1)
        _exit(4);
    if (words)
      execv(program, words);
    _exit(words ? 5 : 0);
  }
  return child;
}

static void spawn(void) {
  if (is_child)
    return;
  struct command command;
  uint64_t seed = draw();
  int how = below(4), executes = one_in(2);
  prepare(&command, seed);
  mask_all(SIG_BLOCK); // until a new program has its handlers
  long child = how == 0 ? with_vfork(executes ? command.words : NULL, any_slot()) : how == 1 ? syscall(SYS_clone, CLONE_FILES | SIGCHLD, 0, 0, 0, 0) : fork();
  check(child >= 0, "fork");
  if (child == 0) {
    is_child = 1, self.logged = 0, lock_fd = 0;
    work(seed, executes ? CHILD_STEPS / 4 : CHILD_STEPS);
    mask_all(SIG_BLOCK);
    if (executes)
      execv(program, command.words);
    _exit(executes ? 5 : 0);
  }
  mask_all(SIG_UNBLOCK);
  note("child", child);
}

static long reap(int flags) {
  int status = 0;
  long child = CALL(wait4, -1, &status, flags, NULL);
  if (status != 0) {
    fprintf(stderr, "process %ld ended with wait status %#x\n", child, status);
    exit(1);
  }
  return child;
}

static void reap_some(void) { reap(WNOHANG); }

static const struct {
  void (*make)(void);
  int weight;
} actions[] = {
    {open_own, 8},     {open_to_read, 6},    {open_folder, 3},     {open_device, 2},   {open_fifo, 2},   {change_names, 10}, {resize, 4},
    {seek, 6},          {examine, 40},        {list_folder, 12},    {read_link, 6},     {lock, 16},       {read_some, 50},    {write_some, 60},
    {read_vector, 12},  {write_vector, 14},   {print, 3},           {transfer, 3},      {make_pipe, 5},   {keep_registers, 6}, {make_socket_pair, 4},
    {make_connection, 3}, {shut_down, 1},     {send_some, 16},      {receive_some, 16}, {send_message, 12}, {receive_message, 14}, {make_counter, 2},
    {set_timerfd, 3},   {close_some, 10},     {duplicate, 6},       {set_flags, 12},    {poll_some, 12},  {change_epoll, 20}, {wait_in_epoll, 20},
    {use_futex, 20},    {pass_time, 10},      {ask, 10},            {use_signals, 8},   {spawn, 1},       {reap_some, 1},
};

// Each thread leaves out some of the actions, so that there are also long stretches of a few kinds of call.
static void work(uint64_t seed, long steps) {
  self.random = mix(1, seed), self.name = draw() & 0xffff;
  buffer = mmap(NULL, BUFFER + PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  check(buffer != MAP_FAILED && mprotect(buffer + BUFFER, PAGE, PROT_NONE) == 0, "mmap");
  for (size_t i = 0; i < BUFFER / sizeof(uint64_t); i++)
    ((uint64_t *)buffer)[i] = draw();
  int timer = start_interruptions();
  mask_all(SIG_UNBLOCK);
  uint64_t left_out = 0;
  for (long step = 0; step < steps;) {
    if (one_in(2000))
      left_out = one_in(2) ? 0 : draw();
    size_t i = below(COUNT(actions));
    if (left_out >> i & 1 || below(60) >= actions[i].weight)
      continue;
    self.way = below(WAYS);
    actions[i].make();
    memset(buffer + BUFFER - overrun, 1, overrun); // what a failed call leaves there is not defined
    overrun = 0;
    step++;
  }
  note("done", steps);
  flush_log();
  syscall(SYS_timer_delete, timer);
}

static uint64_t first_seed;
static long thread_steps;

static void *run_thread(void *number) {
  thread_ids[(long)number] = syscall(SYS_gettid);
  work(first_seed * THREADS + (long)number, thread_steps);
  return NULL;
}

static void listen_as(int fd, const void *address, socklen_t size) {
  int made = socket(((const struct sockaddr *)address)->sa_family, SOCK_STREAM, 0);
  check(bind(made, address, size) == 0 && listen(made, 1000) == 0 && dup2(made, fd) == fd && close(made) == 0, "listen");
}

static void make_folder(void) {
  check(mkdir("calls", 0755) == 0 && chdir("calls") == 0 && mkdir("sub", 0755) == 0, "mkdir");
  check(mkfifo("fifo", 0644) == 0 && symlink("a", "link") == 0, "mkfifo");
  listen_as(UNIX_LISTENER, &unix_address, sizeof unix_address);
  listen_as(TCP_LISTENER, &tcp_address, sizeof tcp_address);
}

// A child that executes this program gives it a third argument, the uses of the descriptors.
int main(int argc, char **argv) {
  if (argc < 3)
    return 2;
  program = argv[0], first_seed = strtoul(argv[1], NULL, 10), thread_steps = atol(argv[2]), is_child = argc > 3;
  tcp_address = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(7000), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  for (int fd = 0; is_child && fd < END; fd++)
    sscanf(argv[3] + 2 * fd, "%2hhx", &uses[fd]);
  if (!is_child) {
    check(getpgrp() == getpid() || setpgid(0, 0) == 0, "setpgid"); // it signals its group
    make_folder();
  }
  int words = open("words", O_RDWR | O_CREAT, 0644);
  check(ftruncate(words, PAGE) == 0, "words");
  shared_words = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, words, 0);
  check(shared_words != MAP_FAILED && close(words) == 0, "mmap");
  const int handled[] = {SIGURG, SIGUSR1, SIGUSR2, SIGPIPE, SIGIO, SIGALRM};
  for (size_t i = 0; i < COUNT(handled); i++)
    handle(handled[i], 0);

  pthread_t threads[THREADS];
  long count = is_child ? 1 : THREADS;
  for (long i = 1; i < count; i++)
    check(pthread_create(&threads[i], NULL, run_thread, (void *)i) == 0, "pthread_create");
  run_thread(0);
  for (long i = 1; i < count; i++)
    pthread_join(threads[i], NULL);
  while (reap(0) != -ECHILD) {
  }
  flush_log();
  return 0;
}
