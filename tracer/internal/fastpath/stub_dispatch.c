#include "stub.h"

// The list of calls is also in fastpath.go.
INLINE bool handle(struct call *c) {
	switch (c->nr) {
	case __NR_read: case __NR_recvfrom:
		return vts_receive_datagram(c) || vts_read(c);
	case __NR_pread64: case __NR_readv: case __NR_recvmsg:
		return vts_read(c);
	case __NR_write: case __NR_sendto:
		return vts_send_datagram(c) || vts_write(c);
	case __NR_pwrite64: case __NR_writev: case __NR_sendmsg:
		return vts_write(c);
	case __NR_stat: case __NR_lstat: case __NR_fstat: case __NR_newfstatat: case __NR_statx:
		return vts_stat(c);
	case __NR_readlink: case __NR_readlinkat:
		return vts_readlink(c);
	case __NR_getdents64:
		return vts_getdents(c);
	case __NR_open: case __NR_openat:
		return vts_open(c);
	case __NR_unlink: case __NR_unlinkat:
		return vts_unlink(c);
	case __NR_fchown: case __NR_fchmod:
		return vts_change(c, VTS_CHANGE);
	case __NR_ftruncate: case __NR_fallocate:
		return vts_change(c, VTS_MODIFY | VTS_CHANGE);
	case __NR_close:
		return vts_close(c, c->args[0]);
	case __NR_dup2: case __NR_dup3:
		return (int)c->args[0] != (int)c->args[1] && vts_close(c, c->args[1]);
	case __NR_fcntl:
		return vts_lock(c);
	case __NR_epoll_ctl:
		return vts_epoll_ctl(c);
	case __NR_epoll_wait: case __NR_epoll_pwait:
		return vts_epoll_wait(c);
	case __NR_select: case __NR_pselect6:
		return vts_select_virtual(c) || vts_carry_arguments(c);
	case __NR_poll:
		return vts_poll_virtual(c) || vts_poll(c);
	case __NR_ppoll:
		return vts_poll(c);
	case __NR_futex:
		return vts_futex(c);
	case __NR_nanosleep: case __NR_clock_nanosleep:
		return vts_carry_arguments(c);
	case __NR_getpid:
		return vts_affords(c, 0, false) && vts_commit(c, GRANT->pid);
	}
	return false;
}

INLINE void attempt(void) {
	const size_t largest = sizeof(struct vts_record) + sizeof(struct vts_status) + VTS_PATH_MAX + VTS_DATA_MAX;
	struct vts_frame *frame = &SHARED->frame;
	uint64_t head = SHARED->head;
	if (GRANT->calls <= 0 || __atomic_load_n(&GRANT->revoked, __ATOMIC_SEQ_CST) || SHARED->handover.pending || head > VTS_RING_SIZE - largest) return;

	struct vts_record *r = (struct vts_record *)&SHARED->ring[head];
	r->flags = r->path_length = r->data_length = r->checksum = r->read_checksum = 0;
	r->args[0] = frame->rdi, r->args[1] = frame->rsi, r->args[2] = frame->rdx;
	r->args[3] = frame->r10, r->args[4] = frame->r8, r->args[5] = frame->r9;
	struct call c = {.record = r, .nr = frame->rax, .args = r->args, .end = (uint8_t *)(r + 1)};
	if (handle(&c)) {
		frame->rax = r->result;
		frame->rcx += 2; // past the syscall instruction
	}
}

// Once the supervisor has revoked the grant and found the stub not busy, no call of ours can be cut short by an interrupt.
STUB void vts_dispatch(void) {
	__atomic_store_n(&GRANT->busy, 1, __ATOMIC_SEQ_CST);
	attempt();
	__atomic_store_n(&GRANT->busy, 0, __ATOMIC_RELEASE);
}
