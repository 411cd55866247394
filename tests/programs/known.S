// A program with no C library, whose instructions can be counted by stepping through it.
	.globl	_start
_start:
	mov	$300, %ebx
1:	mov	%ebx, %edi
	call	collatz
	mov	$39, %eax		// getpid
	syscall
	dec	%ebx
	jnz	1b
	xor	%edi, %edi
	mov	$231, %eax		// exit_group
	syscall

collatz:
	cmp	$1, %rdi
	je	2f
	lea	1(%rdi,%rdi,2), %rax
	shr	%rdi
	cmovc	%rax, %rdi
	jmp	collatz
2:	ret

	.section .note.GNU-stack, "", @progbits
