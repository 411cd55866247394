// What each thread of sequences.c has: its random stream, its log, and four ways to make a system call.
#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define ONE_OF(...) ((long[]){__VA_ARGS__}[below(COUNT(((long[]){__VA_ARGS__})))])

enum way { WRAPPER, SYSCALL_FUNCTION, INLINE, INLINE_AS_IN_LIBC, WAYS };

static __thread struct {
  uint64_t random, hash;
  volatile uint64_t signals; // the hash of what the handlers saw
  unsigned name;
  enum way way;
  size_t logged;
  char log[4096]; // one write of it is atomic
} self;

static uint64_t mix(uint64_t hash, uint64_t value) {
  hash = (hash ^ value) * 0x9e3779b97f4a7c15;
  return hash ^ hash >> 29;
}

static uint64_t draw(void) { return mix(mix(0, ++self.random), 1); }
static long below(long limit) { return draw() % limit; }
static int one_in(long n) { return below(n) == 0; }

static long nanoseconds(clockid_t clock) {
  struct timespec now;
  clock_gettime(clock, &now);
  return now.tv_sec * 1000000000 + now.tv_nsec;
}

static void flush_log(void) {
  while (self.logged > 0 && write(1, self.log, self.logged) < 0)
    if (errno != EINTR)
      _exit(3);
  self.logged = 0;
}

// A line has the thread, the call, its result, the time (if it was read) and the hash of all that the thread has seen.
static long note(const char *what, long result) {
  long now = one_in(2) ? nanoseconds(CLOCK_MONOTONIC) : 0;
  self.hash = mix(mix(mix(self.hash, result), now), self.signals);
  if (self.logged > sizeof self.log - 128)
    flush_log();
  self.logged += sprintf(self.log + self.logged, "%04x %s/%d %ld %ld %08x\n", self.name, what, self.way, result, now, (unsigned)self.hash);
  return result;
}

static void note_data(const void *data, long size) {
  uint64_t hash = 0;
  for (long i = 0; i < size; i++)
    hash = hash * 1099511628211 + ((const unsigned char *)data)[i] + 1;
  if (size > 0)
    note("data", (uint32_t)mix(0, hash));
}

static long with_errno(long result) { return result == -1 ? -errno : result; }

// Each use is a call site of its own.
static inline __attribute__((always_inline)) long raw_call(long number, long a, long b, long c, long d, long e, long f) {
  enum way way = self.way;
  if (way == WRAPPER || way == SYSCALL_FUNCTION)
    return with_errno(syscall(number, a, b, c, d, e, f));
  register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
  long result;
  if (way == INLINE)
    __asm__ volatile("syscall" : "=a"(result) : "0"(number), "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9) : "rcx", "r11", "memory");
  else
    __asm__ volatile("mov %k1, %%eax; syscall; cmp $-4096, %%rax"
                     : "=&a"(result)
                     : "ir"(number), "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory", "cc");
  return result;
}

#define SIX(a, b, c, d, e, f, ...) (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f)
#define QUIET(name, ...) raw_call(SYS_##name, SIX(__VA_ARGS__, 0, 0, 0, 0, 0, 0))

// These make a call in the thread's present way, log it, and return its result or -errno. RAW is for a call without a wrapper.
#define RAW(name, ...) note(#name, QUIET(name, __VA_ARGS__))
#define CALL_AS(wrapper, name, ...) note(#name, self.way == WRAPPER ? with_errno(wrapper(__VA_ARGS__)) : QUIET(name, __VA_ARGS__))
#define CALL(name, ...) CALL_AS(name, name, __VA_ARGS__)
