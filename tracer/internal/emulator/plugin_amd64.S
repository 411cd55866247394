// SPDX-License-Identifier: MIT
//
// A plugin for QEMU that adds up instructions in the clock page, and calls the
// supervisor when they reach its limit. QEMU is under the GPL, so this file, the
// only one that it loads, is under the MIT licence in LICENSE beside it.

#include <asm/unistd.h>
#include "../vdso/layout.h"
#include "plugin.h"

#define AT_SYSINFO_EHDR 33
#define PR_SET_NAME 15
#define LABEL(name) .globl name; .hidden name; name:

// The writable page starts with the imports, in the order of plugin.go.
#define SLOT(n) vts_plugin_start + (VTS_PAGE_SIZE - VTS_CODE_OFFSET + 8 * n)(%rip)
#define ON_TRANSLATION SLOT(0)
#define BLOCK_LENGTH SLOT(1)
#define ON_EXECUTION SLOT(2)
#define GETAUXVAL SLOT(3)
#define ATOI SLOT(4)
#define INSTRUCTION_OF SLOT(5)
#define ON_INSTRUCTION SLOT(6)
#define CLOCK_PAGE SLOT(7)

	.section .rodata
	.balign	16
LABEL(vts_plugin_start)
// These are filled in: see plugin.go.
version:
	.long	0
finely:
	.long	0
trial:
	.long	0

// Runs before each block or instruction, with its length in %rsi. Only one thread runs at a time.
	.balign	16
count:
	mov	CLOCK_PAGE, %rax
	add	VTS_COUNT(%rax), %rsi
	mov	%rsi, VTS_COUNT(%rax)
	cmp	VTS_COUNT_LIMIT(%rax), %rsi
	jae	1f
	ret
1:	cmpl	$0, trial(%rip)
	jne	2f
	mov	$VTS_LIMIT_REACHED, %rdi
	mov	$__NR_close, %eax
	syscall
	ret
2:	mov	%esi, %edi
	mov	$__NR_exit_group, %eax
	syscall

// Runs when a block is translated.
translated:
	push	%rbx
	cmpl	$VTS_BLOCK_FIRST_VERSION, version(%rip)
	cmovb	%rsi, %rdi
	mov	%rdi, %rbx
	call	*BLOCK_LENGTH
	cmpl	$0, finely(%rip)
	jne	1f
	mov	%rbx, %rdi
	lea	count(%rip), %rsi
	xor	%edx, %edx			// QEMU_PLUGIN_CB_NO_REGS
	mov	%rax, %rcx
	pop	%rbx
	jmp	*ON_EXECUTION
1:	push	%r12
	push	%r12				// keeps the stack aligned
	mov	%rax, %r12
2:	dec	%r12
	js	3f
	mov	%rbx, %rdi
	mov	%r12, %rsi
	call	*INSTRUCTION_OF
	mov	%rax, %rdi
	lea	count(%rip), %rsi
	xor	%edx, %edx
	mov	$1, %ecx
	call	*ON_INSTRUCTION
	jmp	2b
3:	pop	%r12
	pop	%r12
	pop	%rbx
	ret

// qemu_plugin_install(id, info, argc, argv). The arguments are "f=" and the
// descriptor that we were loaded from, and "n=" and the name of the program.
LABEL(vts_plugin_install)
	push	%rbx
	mov	%rcx, %rbx
	lea	translated(%rip), %rsi
	xor	%edx, %edx			// user data, where the API takes it
	call	*ON_TRANSLATION
	cmpl	$0, trial(%rip)
	jne	2f
	mov	$AT_SYSINFO_EHDR, %edi
	call	*GETAUXVAL
	test	%rax, %rax
	jz	1f
	add	$VTS_PAGE_SIZE, %rax
	mov	%rax, CLOCK_PAGE
	mov	(%rbx), %rdi
	add	$2, %rdi
	call	*ATOI
	mov	%eax, %edi
	mov	$__NR_close, %eax
	syscall
	mov	$PR_SET_NAME, %edi
	mov	8(%rbx), %rsi
	add	$2, %rsi
	mov	$__NR_prctl, %eax
	syscall
	xor	%eax, %eax
	pop	%rbx
	ret
1:	or	$-1, %eax			// without the clock page, nothing could be counted
	pop	%rbx
	ret
2:	lea	SLOT(0), %rax			// a trial has no supervisor, and counts in the writable page
	mov	%rax, CLOCK_PAGE
	movq	$0, VTS_COUNT(%rax)
	movq	$VTS_TRIAL_LENGTH, VTS_COUNT_LIMIT(%rax)
	xor	%eax, %eax
	pop	%rbx
	ret

// The program that QEMU runs in a trial. It exits with 0, unless the plugin has first exited with the count.
LABEL(vts_plugin_trial)
	.rept	VTS_TRIAL_LENGTH - 3
	nop
	.endr
	xor	%edi, %edi
	mov	$__NR_exit_group, %eax
	syscall
LABEL(vts_plugin_end)

// Written over a program's entry, this executes the emulator in its place.
// All of execveat's arguments but the descriptor are in their registers.
LABEL(vts_wrapper_start)
	or	$-1, %edi
	mov	$__NR_close, %eax		// answered with the emulator's descriptor, or an error
	syscall
	mov	%eax, %edi
	test	%eax, %eax
	js	1f
	mov	$__NR_execveat, %eax
	syscall
1:	mov	%eax, %edi
	neg	%edi
	mov	$__NR_exit_group, %eax
	syscall
LABEL(vts_wrapper_end)

	.section .note.GNU-stack, "", @progbits
