// Prints LINE on standard error and exits with STATUS, as a stand-in for a QEMU that is of no use.
#include <stdio.h>

int main(void) {
  fputs(LINE "\n", stderr);
  return STATUS;
}
