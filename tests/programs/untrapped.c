// Makes each kind of call that the fast path takes, many times over. After each kind it prints its name, and waits for a line.
#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : (perror(#condition), exit(1)))
#define KIND(name, body)                                          \
  for (int i = 0; i < rounds; i++) {                              \
    body;                                                         \
  }                                                               \
  CHECK(puts(name) >= 0 && fflush(stdout) == 0 && getchar() == '\n')

int main(int argc, char **argv) {
  enum { futex_wake_private = 129 };
  int rounds = argc > 1 ? atoi(argv[1]) : 1, ends[2], pair[2], word = 0, fd;
  int zero = open("/dev/zero", O_RDWR), file = open("file", O_RDWR | O_CREAT, 0644), set = epoll_create1(0), counter = eventfd(0, 0);
  CHECK(pipe(ends) == 0 && socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == 0 && mkdir("folder", 0755) == 0 && symlink("file", "link") == 0);
  char data[256] = "text";
  long one = 1;
  struct stat st;
  struct iovec span = {data, 8};
  struct flock lock = {.l_type = F_WRLCK};
  struct epoll_event event = {.events = EPOLLOUT};
  struct pollfd room = {.fd = pair[0], .events = POLLOUT};
  DIR *folder;

  KIND("start", );
  KIND("device", CHECK(read(zero, data, 8) == 8 && write(zero, data, 8) == 8));
  KIND("file", CHECK(pwrite(file, data, 8, 0) == 8 && pread(file, data, 8, 0) == 8));
  KIND("first read", CHECK((fd = open("input", O_RDONLY)) >= 0 && read(fd, data, 8) == 8 && close(fd) == 0));
  KIND("stat", CHECK(stat("input", &st) == 0 && lstat("file", &st) == 0 && fstat(file, &st) == 0 && stat("none", &st) < 0));
  KIND("readlink", CHECK(readlink("link", data, sizeof data) == 4));
  KIND("listing", CHECK((folder = opendir("folder")) && readdir(folder) && readdir(folder) && !readdir(folder) && closedir(folder) == 0));
  KIND("creation", CHECK((fd = open("new", O_WRONLY | O_CREAT, 0644)) >= 0 && ftruncate(fd, 1) == 0 && close(fd) == 0 && unlink("new") == 0));
  KIND("dup2", CHECK(dup2(file, 99) == 99));
  KIND("lock", CHECK(fcntl(file, F_SETLK, &lock) == 0));
  KIND("pipe", CHECK(writev(ends[1], &span, 1) == 8 && readv(ends[0], &span, 1) == 8));
  KIND("socket", CHECK(send(pair[0], data, 8, 0) == 8 && recv(pair[1], data, 8, 0) == 8));
  KIND("eventfd", CHECK(write(counter, &one, 8) == 8 && read(counter, &one, 8) == 8));
  KIND("epoll", CHECK(!epoll_ctl(set, EPOLL_CTL_ADD, pair[0], &event) && epoll_wait(set, &event, 1, -1) == 1 && !epoll_ctl(set, EPOLL_CTL_DEL, pair[0], NULL)));
  KIND("poll", CHECK(poll(&room, 1, -1) == 1 && getpid() > 0));
  KIND("futex", CHECK(syscall(SYS_futex, &word, futex_wake_private, 1) == 0));
  return 0;
}
