// usage: tamper HOW SEED
// Spoils the writable mappings that vtsandbox has made, between and during calls. The program may well crash from that.
// It prints how many such mappings it has, before it touches any.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { CHILDREN = 6, WARM_UP = 40, ROUNDS = 10, MOST_MAPPINGS = 64 };

static const char *how;
static int pipe_ends[2], to_echo[2], file, folder, epoll, found;
static struct {
  char *at;
  size_t size;
} mappings[MOST_MAPPINGS];

static int is(const char *name) { return strcmp(how, name) == 0; }

static void find_mappings(void) {
  FILE *maps = fopen("/proc/self/maps", "r");
  char line[512], access[5];
  unsigned long start, end;
  for (found = 0; maps && found < MOST_MAPPINGS && fgets(line, sizeof line, maps);) {
    int ours = strstr(line, "vtsandbox") && !strstr(line, program_invocation_name);
    if (ours && sscanf(line, "%lx-%lx %4s", &start, &end, access) == 3 && access[1] == 'w')
      mappings[found].at = (char *)start, mappings[found++].size = end - start;
  }
  if (maps)
    fclose(maps);
}

// Changes a few of the words that are in use, or their neighbours, so that the rest still looks right.
static void nudge(uint32_t *words, size_t count) {
  for (size_t i = 0; i < count; i++) {
    if (words[i] != 0 && random() % 40 == 0) {
      uint32_t values[] = {0, 1, words[i] + 1, words[i] - 1, words[i] + 8, words[i] * 2, words[i] ^ 1u << random() % 32, INT32_MAX, 1u << 31, UINT32_MAX};
      words[(i + random() % 3) % count] = values[random() % (sizeof values / sizeof *values)];
    }
  }
}

static void spoil(char *at, size_t size) {
  if (is("zeros") || is("ones")) {
    memset(at, is("ones") ? 0xff : 0, size);
  } else if (is("random")) {
    for (size_t i = 0; i < size / 4; i++)
      ((uint32_t *)at)[i] = random() * 3;
  } else if (is("nudge")) {
    nudge((uint32_t *)at, size / 4);
  } else if (is("read")) { // Linux does it, in the middle of a call
    int source = open(random() % 2 ? "/dev/zero" : program_invocation_name, O_RDONLY);
    size_t skipped = random() % 2 ? 0 : random() % size;
    (void)!read(source, at + skipped, size - skipped);
    fstat(source, (struct stat *)at);
    close(source);
  } else if (is("unmap")) {
    munmap(at, size);
  } else if (is("replace")) {
    mmap(at, size, PROT_READ | PROT_WRITE, MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  } else if (is("protect")) {
    mprotect(at, size, random() % 2 ? PROT_READ : PROT_NONE);
  } else {
    exit(2);
  }
}

// Nothing here waits for data, which may be lost.
static void make_calls(void) {
  char data[256] = "data";
  struct stat st;
  struct epoll_event event;
  struct timespec now;
  (void)!write(pipe_ends[1], data, sizeof data);
  epoll_wait(epoll, &event, 1, 0);
  (void)!read(pipe_ends[0], data, sizeof data);
  (void)!pwrite(file, data, sizeof data, 0);
  fstat(file, &st);
  stat("file", &st);
  close(open("file", O_RDONLY));
  fcntl(file, F_SETLK, &(struct flock){.l_type = F_RDLCK});
  lseek(folder, 0, SEEK_SET);
  syscall(SYS_getdents64, folder, data, sizeof data);
  syscall(SYS_futex, &found, FUTEX_WAKE_PRIVATE, 1);
  send(to_echo[0], data, 8, MSG_DONTWAIT);
  recv(to_echo[0], data, 8, MSG_DONTWAIT);
  clock_gettime(CLOCK_MONOTONIC, &now);
}

// It is in the middle of a call whenever the other thread runs.
static void *echo(void *unused) {
  char data[8];
  while (read(to_echo[1], data, sizeof data) > 0)
    send(to_echo[1], data, sizeof data, MSG_DONTWAIT);
  return unused;
}

static void tamper(int announce) {
  pthread_t thread;
  pthread_create(&thread, NULL, echo, NULL);
  for (int i = 0; i < WARM_UP; i++)
    make_calls();
  sched_yield();
  find_mappings();
  if (announce)
    dprintf(1, "%d mappings\n", found);
  sched_yield();
  int only = random() % 2 || found == 0 ? -1 : random() % found;
  for (int round = 0; round < ROUNDS; round++) {
    make_calls();
    for (int i = 0; i < found; i++)
      if (only < 0 || i == only)
        spoil(mappings[i].at, mappings[i].size);
    if (random() % 2) // the supervisor is the first to see the damage
      sched_yield();
  }
  make_calls();
}

int main(int argc, char **argv) {
  if (argc != 3)
    return 2;
  how = argv[1];
  file = open("file", O_RDWR | O_CREAT, 0644), folder = open(".", O_RDONLY), epoll = epoll_create1(0);
  if (file < 0 || pipe2(pipe_ends, O_NONBLOCK) || socketpair(AF_UNIX, SOCK_DGRAM, 0, to_echo) ||
      epoll_ctl(epoll, EPOLL_CTL_ADD, pipe_ends[0], &(struct epoll_event){.events = EPOLLIN}))
    return 2;
  for (int i = 0; i < CHILDREN; i++) {
    srandom(atoi(argv[2]) * CHILDREN + i);
    if (fork() == 0) {
      tamper(i == 0);
      if (random() % 2)
        execl("/bin/true", "true", NULL);
      _exit(0);
    }
    wait(NULL);
  }
  return 0;
}
