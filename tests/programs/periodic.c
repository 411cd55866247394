// usage: ROUNDS_PER_MS=N periodic MILLISECONDS_PER_PHASE LOAD...
// A job is released every 20 ms and is due at the next release. In each phase, a
// job takes LOAD times that much CPU time, as measured by -c. Prints, for each
// phase, the deadlines missed in its second half. Exits with 1 if the clock ever runs backwards.
//
// usage: periodic -c
// Prints how many rounds of the job take a millisecond.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { PERIOD_MS = 20 };

static long nanoseconds(clockid_t clock) {
  struct timespec now;
  clock_gettime(clock, &now);
  return now.tv_sec * 1000000000 + now.tv_nsec;
}

// Works in small pieces, and watches the clock between them.
static void work(long rounds) {
  static volatile unsigned long state = 1;
  static long before;
  for (long i = 0; i < rounds; i++) {
    state = state * 6364136223846793005UL + 1;
    if (i % 16384 == 0) {
      long now = nanoseconds(CLOCK_MONOTONIC);
      if (now < before)
        exit(1);
      before = now;
    }
  }
}

int main(int argc, char **argv) {
  if (argc == 2 && strcmp(argv[1], "-c") == 0) {
    const long trial = 100000000, start = nanoseconds(CLOCK_PROCESS_CPUTIME_ID);
    work(trial);
    return printf("%ld\n", trial * 1000000 / (nanoseconds(CLOCK_PROCESS_CPUTIME_ID) - start)) < 0;
  }
  const char *calibration = getenv("ROUNDS_PER_MS");
  if (argc < 3 || !calibration)
    return 2;
  long jobs = atol(argv[1]) / PERIOD_MS, release = nanoseconds(CLOCK_MONOTONIC);
  for (int phase = 2; phase < argc; phase++) {
    int missed = 0;
    for (long job = 0; job < jobs; job++) {
      clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &(struct timespec){release / 1000000000, release % 1000000000}, NULL);
      work(atof(argv[phase]) * PERIOD_MS * atol(calibration));
      release += PERIOD_MS * 1000000L;
      missed += nanoseconds(CLOCK_MONOTONIC) > release && job >= jobs / 2;
    }
    printf("%d\n", missed);
  }
}
