// Prints a line for each thing that the kernel or the processor leaves to chance.
#define _GNU_SOURCE
#include <cpuid.h>
#include <fcntl.h>
#include <immintrin.h>
#include <netinet/in.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>
#include <unistd.h>
#include <x86intrin.h>

__attribute__((target("rdrnd"))) static void hardware_random(void) {
  unsigned a, b, c, d;
  unsigned long long value = 0;
  if (__get_cpuid(1, &a, &b, &c, &d) && c & bit_RDRND)
    _rdrand64_step(&value);
  printf("rdrand %llx\n", value);
}

static void ports(void) {
  struct sockaddr_in server = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}}, client;
  socklen_t size = sizeof server;
  int listener = socket(AF_INET, SOCK_STREAM, 0), caller = socket(AF_INET, SOCK_STREAM, 0);
  if (bind(listener, (void *)&server, size) || listen(listener, 1) || getsockname(listener, (void *)&server, &size) ||
      connect(caller, (void *)&server, size) || getsockname(caller, (void *)&client, &size))
    exit(1);
  printf("ports %d %d\n", ntohs(server.sin_port), ntohs(client.sin_port));
}

int main(void) {
  unsigned long bytes;
  if (getrandom(&bytes, sizeof bytes, 0) < 0)
    return 1;
  printf("getrandom %lx\n", bytes);
  printf("AT_RANDOM %lx\n", *(unsigned long *)getauxval(AT_RANDOM));
  hardware_random();
  ports();
  unsigned processor;
  unsigned long long ticks = __rdtscp(&processor);
  printf("rdtscp %llu %u %d\n", ticks, processor, sched_getcpu());
  printf("addresses %p %p %lx\n", (void *)&bytes, malloc(1 << 20), getauxval(AT_SYSINFO_EHDR));

  struct rusage usage;
  struct sysinfo system;
  getrusage(RUSAGE_SELF, &usage);
  sysinfo(&system);
  printf("usage %ld %ld %ld %lu %lu\n", usage.ru_maxrss, usage.ru_minflt, usage.ru_nvcsw, system.freeram, system.loads[0]);

  struct shmid_ds segment;
  shmctl(shmget(IPC_PRIVATE, 1, 0600), IPC_STAT, &segment);
  printf("shm %ld\n", segment.shm_ctime);
}
