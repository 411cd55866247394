// Saves and restores the flags, with a timer set, and prints how often it saw the trap flag.
#include <stdio.h>
#include <unistd.h>

long restored(void);
__asm__("restored: pushf; mov (%rsp), %rax; popf; ret");

int main(void) {
  long seen = 0;
  alarm(100);
  for (int i = 0; i < 1500; i++)
    seen += restored() >> 8 & 1;
  alarm(0);
  return printf("%ld\n", seen) < 0;
}
