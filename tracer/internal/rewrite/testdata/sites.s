# Five instructions to rewrite, and two look-alikes to leave alone.
	.text
	.globl	unwindable
unwindable:
	.cfi_startproc
	mov	$0x310f, %eax		# inside another instruction
	rdtsc
	shlx	%rcx, %rax, %rdx
	rdtscp
	rdrand	%r9
	rdseed	%ax
	ret
	.cfi_endproc

table:					# data among the code
	.byte	0x90, 0x0f, 0x31, 0x90

	.globl	handwritten
	.type	handwritten, @function
handwritten:
	rdtsc
	ret
	.size	handwritten, . - handwritten

	.section .note.GNU-stack, "", @progbits
