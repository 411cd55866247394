// Does what a tracer's single steps could disturb, and prints what it saw. Linux is the oracle.
// A timer is set meanwhile, so a counter with a wide margin steps through all of it.
// With an argument, it only calls tick and prints its address, which a breakpoint event can count.
#define _GNU_SOURCE
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

enum { TRAP_FLAG = 0x100, PAGE = 4096 };

// Each of these returns flags. They are whole functions so that they may use the stack.
long pushed(void), pushed_word(void), pushed_after_ss(void), after_popf(void), after_iret(void), r11_after_popf(void),
    r11_of_prefixed(void), fault_after_popf(void), fault_in_popf(void), own_steps(void), breakpoints(void);
__asm__(
    ".text\n"
    "pushed: pushf; pop %rax; ret\n"
    "pushed_word: pushfw; popw %ax; ret\n"
    "pushed_after_ss: mov %ss, %eax; mov %eax, %ss; pushf; pop %rax; ret\n"
    "after_popf: pushf; popf; nop; nop; jmp pushed\n"
    "after_iret: mov %rsp, %rcx; mov %ss, %eax; push %rax; push %rcx; pushf; mov %cs, %eax; push %rax\n"
    "  lea 1f(%rip), %rax; push %rax; iretq; 1: nop; jmp pushed\n"
    "r11_after_popf: pushf; popf; mov $39, %eax; syscall; mov %r11, %rax; ret\n"
    "r11_of_prefixed: mov $39, %eax; .byte 0x48; syscall; mov %r11, %rax; ret\n"
    "fault_after_popf: lea pushed(%rip), %rsi; mov %rsp, %rdi; pushf; popf; nop; ud2\n"
    "fault_in_popf: lea pushed(%rip), %rsi; mov %rsp, %rdi; xor %esp, %esp; popf\n"
    "own_steps: pushf; orl $0x100, (%rsp); popf; nop; mov $39, %eax; syscall; nop; pushf; mov (%rsp), %rax\n"
    "  andl $~0x100, (%rsp); popf; nop; ret\n"
    "breakpoints: int3; .byte 0xcd, 3; .byte 0xf1; jmp pushed\n");

static volatile long signals, flagged_frames, ticks;

__attribute__((noinline)) void tick(void) { ticks++; }

// After a fault, it goes on at rsi with the stack at rdi.
static void handle(int sig, siginfo_t *info, void *context) {
  greg_t *regs = ((ucontext_t *)context)->uc_mcontext.gregs;
  signals += info->si_signo == sig;
  flagged_frames += (regs[REG_EFL] & TRAP_FLAG) != 0;
  if (sig == SIGILL || sig == SIGSEGV) {
    regs[REG_RIP] = regs[REG_RSI];
    regs[REG_RSP] = regs[REG_RDI];
  }
}

static void mask(int how, int sig) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, sig);
  sigprocmask(how, &set, NULL);
}

static long execute_only(void) {
  unsigned char *code = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  code[0] = 0x9c, code[1] = 0x58, code[2] = 0xc3; // as in pushed
  mprotect(code, PAGE, PROT_EXEC);
  return ((long (*)(void))code)();
}

static long pending_trap(void) {
  mask(SIG_BLOCK, SIGTRAP);
  raise(SIGTRAP);
  long flags = pushed(), early = signals;
  mask(SIG_UNBLOCK, SIGTRAP);
  signals += 100 * early;
  return flags;
}

static long mask_of_a_wait(void) {
  struct epoll_event event;
  sigset_t none;
  sigemptyset(&none);
  mask(SIG_BLOCK, SIGTRAP);
  mask(SIG_BLOCK, SIGUSR1);
  raise(SIGUSR1);
  epoll_pwait(epoll_create1(0), &event, 1, -1, &none);
  mask(SIG_UNBLOCK, SIGTRAP);
  return pushed();
}

// The timer repeats because, on Linux, its first signal may come before the read.
static long interrupted_read(void) {
  struct timespec period = {.tv_nsec = 20000000};
  timer_t timer;
  int ends[2];
  char byte;
  timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR2}, &timer);
  timer_settime(timer, 0, &(struct itimerspec){period, period}, NULL);
  int interrupted = pipe(ends) == 0 && read(ends[0], &byte, 1) < 0 && errno == EINTR;
  timer_delete(timer);
  signals = interrupted;
  return pushed();
}

#define CASE(function) {#function, function, 0, 0, 0}

static struct {
  const char *name;
  long (*run)(void);
  long flags, signals, flagged_frames;
} cases[] = {
    CASE(pushed),           CASE(pushed_word),    CASE(pushed_after_ss), CASE(after_popf),
    CASE(after_iret),       CASE(r11_after_popf), CASE(r11_of_prefixed), CASE(fault_after_popf),
    CASE(fault_in_popf),    CASE(own_steps),      CASE(breakpoints),     CASE(execute_only),
    CASE(pending_trap),     CASE(mask_of_a_wait), CASE(interrupted_read),
};
enum { CASES = sizeof cases / sizeof *cases };

int main(int argc, char **argv) {
  static char stack[1 << 16];
  static const int caught[] = {SIGTRAP, SIGILL, SIGSEGV, SIGUSR1, SIGUSR2};

  if (argc > 1) {
    tick();
    return printf("%lu\n", (unsigned long)tick) < 0 || !argv;
  }
  sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);
  for (unsigned i = 0; i < sizeof caught / sizeof *caught; i++)
    sigaction(caught[i], &(struct sigaction){.sa_sigaction = handle, .sa_flags = SA_SIGINFO | SA_ONSTACK}, NULL);
  alarm(100);
  for (int i = 0; i < CASES; i++) {
    tick();
    signals = flagged_frames = 0;
    cases[i].flags = cases[i].run();
    cases[i].signals = signals;
    cases[i].flagged_frames = flagged_frames;
  }
  after_popf(); // the stepping ends with the timer, and must leave no flag behind
  alarm(0);
  for (int i = 0; i < CASES; i++)
    printf("%s: trap flag %d, %ld signals, %ld with the flag\n", cases[i].name, (cases[i].flags & TRAP_FLAG) != 0,
           cases[i].signals, cases[i].flagged_frames);
  return 0;
}
