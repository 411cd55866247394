// The code that guests run in place of the kernel's vDSO. It is assembled into
// the supervisor as data; package library wraps it in an ELF file.

#include <asm/unistd.h>
#include "layout.h"

#define PROT_READ_WRITE 3
#define PROT_READ_EXEC 5
#define AT_IGNORE 1
#define PAGE(field) vts_vdso_start + (VTS_PAGE_SIZE - VTS_CODE_OFFSET + field)(%rip)
#define LABEL(name) .globl name; .hidden name; name:
#define TO_WALL add PAGE(VTS_WALL), %rax; movb $1, PAGE(VTS_WALL_READ)

// Bit i is set if clock i is read from the page; and if it is a wall clock.
#define PAGE_CLOCKS 0x8f3
#define WALL_CLOCKS 0x821

	.section .rodata
	.balign	8
LABEL(vts_vdso_start)

// Charges one read. Leaves monotonic nanoseconds in %rax, and clears the carry
// flag if the page's limit is reached, when the supervisor must be asked.
// The single xadd keeps a signal handler's own reads in order with this one.
tick:
	cmpq	$0, PAGE(VTS_SOURCE)
	jne	tick_with_source
	mov	PAGE(VTS_COST), %rdx
	mov	%rdx, %rax
	xadd	%rax, PAGE(VTS_NOW)
	add	%rdx, %rax
	cmp	PAGE(VTS_LIMIT), %rax
	ret

// The same, for the clocks under which running takes time.
tick_with_source:
	push	%rdi
	push	%rsi
	sub	$16, %rsp
1:	mov	PAGE(VTS_SERIAL), %r8
	mov	PAGE(VTS_COUNT), %rax
	mov	PAGE(VTS_SOURCE), %rdi
	cmp	$VTS_FROM_COUNT, %rdi
	je	2f
	mov	%rsp, %rsi
	mov	$VTS_HOST_CLOCK_MARK, %edx
	mov	$__NR_clock_gettime, %eax
	syscall
	imul	$1000000000, (%rsp), %rax
	add	8(%rsp), %rax
2:	sub	PAGE(VTS_BASE), %rax
	jns	3f
	xor	%eax, %eax
3:	mulq	PAGE(VTS_RATE)
	shrd	$VTS_RATE_BITS, %rdx, %rax
	mov	PAGE(VTS_COST), %rdx
	add	%rdx, %rax
	xadd	%rdx, PAGE(VTS_NOW)
	add	%rdx, %rax
	cmp	PAGE(VTS_SERIAL), %r8
	jne	1b
	add	$16, %rsp
	pop	%rsi
	pop	%rdi
	cmp	PAGE(VTS_LIMIT), %rax
	ret

// Splits the nanoseconds in %rax into seconds in %rdx and the rest in %rcx.
split:
	mov	%rax, %rcx
	shr	$9, %rax
	movabs	$0x44b82fa09b5a53, %rdx		// 2^75 / (10^9 / 2^9), rounded up
	mul	%rdx
	shr	$11, %rdx
	imul	$1000000000, %rdx, %rax
	sub	%rax, %rcx
	ret

LABEL(vts_vdso_clock_gettime)
	cmp	$11, %edi
	ja	2f
	mov	$PAGE_CLOCKS, %eax
	bt	%edi, %eax
	jnc	2f
	call	tick
	jnc	2f
	mov	$WALL_CLOCKS, %edx
	bt	%edi, %edx
	jnc	1f
	TO_WALL
1:	call	split
	mov	%rdx, (%rsi)
	mov	%rcx, 8(%rsi)
	xor	%eax, %eax
	ret
2:	mov	$__NR_clock_gettime, %eax
	syscall
	ret

LABEL(vts_vdso_gettimeofday)
	call	tick
	jnc	3f
	test	%rdi, %rdi
	jz	1f
	TO_WALL
	call	split
	imul	$0x10624dd3, %rcx, %rcx		// divides by 1000
	shr	$38, %rcx
	mov	%rdx, (%rdi)
	mov	%rcx, 8(%rdi)
1:	xor	%eax, %eax
	test	%rsi, %rsi
	jz	2f
	mov	%rax, (%rsi)
2:	ret
3:	mov	$__NR_gettimeofday, %eax
	syscall
	ret

LABEL(vts_vdso_time)
	call	tick
	jnc	2f
	TO_WALL
	call	split
	mov	%rdx, %rax
	test	%rdi, %rdi
	jz	1f
	mov	%rax, (%rdi)
1:	ret
2:	mov	$__NR_time, %eax
	syscall
	ret

// The boot stub. At an exec its first part is written over the same place in
// the kernel's vDSO, and runs before the program does. It maps the shared file,
// if possible right over that vDSO, whose address programs can also find in /proc.
//
// %rdi and %r10 are mmap's address and flags, %r12 points at AT_SYSINFO_EHDR's
// entry, %r13 is the program's entry, and %r14 how much of the old vDSO to unmap.
	.balign	8
LABEL(vts_stub_start)
	mov	%rdi, %r9
	or	$-1, %edi
	mov	$__NR_close, %eax		// answered with the file's descriptor
	syscall
	mov	%rax, %r8
	mov	%r9, %rdi
	mov	$2 * VTS_PAGE_SIZE, %esi
	mov	$PROT_READ_EXEC, %edx
	xor	%r9d, %r9d
	mov	$__NR_mmap, %eax
	syscall
	test	%rax, %rax
	js	1f
	lea	VTS_CODE_OFFSET + (vts_stub_end - vts_vdso_start)(%rax), %rdx
	jmp	*%rdx
1:	movq	$AT_IGNORE, (%r12)		// without any vDSO, every read is a trapped call
2:	mov	%r8, %rdi
	mov	$__NR_close, %eax
	syscall
	xor	%edx, %edx			// a program's entry takes %rdx for an exit handler
	jmp	*%r13
	.balign	8
LABEL(vts_stub_end)
	xchg	%rax, 8(%r12)
	mov	%rax, %rdi
	mov	%r14, %rsi
	mov	$__NR_munmap, %eax
	syscall
	lea	PAGE(0), %rdi
	mov	$VTS_PAGE_SIZE, %esi
	mov	$PROT_READ_WRITE, %edx
	mov	$__NR_mprotect, %eax
	syscall
	lea	PAGE(VTS_MAPPINGS_OFFSET - VTS_PAGE_SIZE), %r14
3:	mov	8(%r14), %rsi
	test	%rsi, %rsi
	jz	2b
	mov	(%r14), %rdi
	xor	%edx, %edx			// mapping it executable would trap
	mov	24(%r14), %r10
	mov	32(%r14), %r9
	mov	$__NR_mmap, %eax
	syscall
	mov	%rax, %rdi
	mov	16(%r14), %rdx
	mov	$__NR_mprotect, %eax
	syscall
	add	$VTS_MAPPING_SIZE, %r14
	jmp	3b
LABEL(vts_vdso_end)

	.section .note.GNU-stack, "", @progbits
