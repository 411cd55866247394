// The way into the stub and out of it. A trampoline jumps here with every register as it is at the
// guest's syscall instruction, and that instruction's address in %rcx, which it would overwrite.

#include <asm/unistd.h>
#include "layout.h"

#define LABEL(name) .globl name; .hidden name; name:
#define EACH_REGISTER(do) \
	do(rax, 0); do(rcx, 1); do(rdx, 2); do(rbx, 3); do(rsp, 4); do(rbp, 5); do(rsi, 6); do(rdi, 7); \
	do(r8, 8); do(r9, 9); do(r10, 10); do(r12, 12); do(r13, 13); do(r14, 14); do(r15, 15)
#define SAVE(name, number) mov %name, VTS_FRAME_REGISTER(number)
#define LOAD(name, number) mov VTS_FRAME_REGISTER(number), %name

	.section vts_stub, "ax", @progbits
	.balign	16
LABEL(vts_entry)
	EACH_REGISTER(SAVE)
LABEL(vts_saved_registers)
	mov	$VTS_FRAME, %esp
	pushf
	pop	VTS_FRAME_FLAGS
LABEL(vts_saved_flags)
	cld
	call	vts_dispatch
	cmpq	$0, VTS_FRAME_REPORT
	jne	1f
	mov	VTS_FRAME_FLAGS, %r11		// as syscall leaves it
	push	%r11
	popf
	EACH_REGISTER(LOAD)
	jmp	*%rcx
1:	mov	$__NR_getpid, %eax		// any call that traps
	syscall
	ud2
LABEL(vts_exit_end)

// The one syscall instruction that the filter lets through. The call's number is the seventh argument.
	.balign	16
LABEL(vts_gate)
	mov	%rcx, %r10
	mov	8(%rsp), %rax
	syscall
LABEL(vts_gate_passed)
	ret

	.section .note.GNU-stack, "", @progbits
