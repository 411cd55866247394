// Leaves behind all that it can, and fails if it finds that an earlier run has. It is only for a container.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <mqueue.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

static long must(long result, const char *doing) {
  if (result < 0)
    err(1, "%s", doing);
  printf("%s: %ld\n", doing, result);
  return result;
}
#define MUST(call) must(call, #call)

static void files(void) {
  const char *paths[] = {"litter", "/dev/shm/litter", "/dev/shm/tmp/litter"};
  for (int i = 0; i < 3; i++) {
    struct stat st;
    int fd = MUST(open(paths[i], O_CREAT | O_EXCL | O_WRONLY, 0644));
    MUST(flock(fd, LOCK_EX | LOCK_NB));
    MUST(fstat(fd, &st));
    printf("inode %lu on %lu\n", st.st_ino, st.st_dev);
  }
  MUST(unlink("original"));
  char input[16];
  if (MUST(read(0, input, sizeof input)) != 5)
    errx(1, "the input has been used");
  printf("%d\n", truncate("/dev/stdin", 0));
  int master = MUST(posix_openpt(O_RDWR));
  puts(ptsname(master));
}

static void ipc(void) {
  MUST(shmget(7, 4096, IPC_CREAT | IPC_EXCL | 0600));
  MUST(semget(7, 1, IPC_CREAT | IPC_EXCL | 0600));
  MUST(msgget(7, IPC_CREAT | IPC_EXCL | 0600));
  if (mq_open("/litter", O_CREAT | O_EXCL | O_RDWR, 0600, NULL) < 0 && errno == EEXIST)
    errx(1, "a message queue is left");
}

// Each of these belongs to a namespace.
static void settings(void) {
  const char *paths[] = {"/proc/sys/net/ipv4/tcp_max_tw_buckets", "/proc/sys/net/ipv4/ip_default_ttl", "/proc/sys/kernel/msgmni", "/proc/sys/user/max_pid_namespaces"};
  for (int i = 0; i < 4; i++) {
    char value[32] = "";
    MUST(read(MUST(open(paths[i], O_RDONLY)), value, sizeof value - 1));
    if (atoi(value) == 77)
      errx(1, "%s is left", paths[i]);
    must(write(MUST(open(paths[i], O_WRONLY)), "77", 2), paths[i]);
  }
  char name[65];
  MUST(gethostname(name, sizeof name));
  if (strcmp(name, "litter") == 0)
    errx(1, "the host name is left");
  MUST(sethostname("litter", 6));
  MUST(access("/etc/passwd", F_OK));
  MUST(mount("tmpfs", "/etc", "tmpfs", 0, NULL));
}

// The server closes first, so that its port would be in TIME_WAIT.
static void sockets(void) {
  struct sockaddr_in port = {.sin_family = AF_INET, .sin_port = htons(7777), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  int listener = socket(AF_INET, SOCK_STREAM, 0), client = socket(AF_INET, SOCK_STREAM, 0);
  MUST(bind(listener, (void *)&port, sizeof port));
  MUST(listen(listener, 1));
  MUST(connect(client, (void *)&port, sizeof port));
  close(MUST(accept(listener, NULL, NULL)));
  close(client);
  struct sockaddr_un abstract = {AF_UNIX, "\0litter"};
  MUST(bind(socket(AF_UNIX, SOCK_STREAM, 0), (void *)&abstract, sizeof abstract));
}

int main(void) {
  if (getpid() != 2)
    errx(1, "the pid is %d", getpid());
  files();
  ipc();
  if (getuid() == 0)
    settings();
  sockets();
  pid_t daemon = fork();
  if (daemon == 0) {
    setsid();
    for (;;)
      sleep(1);
  }
  MUST(daemon);
  sleep(2);
}
