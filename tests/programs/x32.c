// Makes a call through the x32 interface, which seccomp sees whether or not the kernel has it.
#include <sys/syscall.h>
#include <unistd.h>

int main(void) { return syscall(__X32_SYSCALL_BIT | SYS_getpid) < 0; }
