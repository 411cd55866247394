// write(2) and its like, as in syscalls/write.go and socket.go.
#include "stub.h"

enum { MOST_SPANS = 1024 };

// The guest's buffers, and the flags of a send.
struct buffers {
	struct iovec single;
	const struct iovec *spans;
	size_t count, size;
	int flags;
};

INLINE bool is_socket_call(const struct call *c) { return c->nr == __NR_sendto || c->nr == __NR_sendmsg; }

// unpack returns false unless the call has data, and no more than one checksum covers.
LOCAL bool unpack(const struct call *c, struct buffers *b) {
	const uint64_t *a = c->args;
	b->single.iov_base = (void *)a[1], b->single.iov_len = a[2];
	b->spans = &b->single, b->count = 1, b->size = 0, b->flags = c->nr == __NR_sendto ? a[3] : 0;
	if (!a[1]) return false;
	if (c->nr == __NR_writev) {
		b->spans = (const struct iovec *)a[1], b->count = a[2];
	} else if (c->nr == __NR_sendmsg) {
		const struct msghdr *header = (const struct msghdr *)a[1];
		b->spans = header->msg_iov, b->count = header->msg_iovlen, b->flags = a[2];
	}
	if (!b->spans || b->count > MOST_SPANS) return false;
	for (size_t i = 0; i < b->count; i++) {
		if (b->spans[i].iov_len > VTS_CHUNK) return false;
		b->size += b->spans[i].iov_len;
	}
	if (b->size == 0 || b->size > VTS_CHUNK) return false;
	for (size_t i = 0; i < b->count; i++) touch(b->spans[i].iov_base, b->spans[i].iov_len, false);
	return true;
}

// add_written is recordWrite.
LOCAL void add_written(struct call *c, const struct buffers *b, bool output) {
	uint8_t *to = output ? vts_add_data(c, b->size) : NULL;
	for (size_t i = 0; i < b->count; i++) {
		const struct iovec *span = &b->spans[i];
		if (output) {
			copy(to, span->iov_base, span->iov_len);
			to += span->iov_len;
		} else {
			c->record->checksum = vts_checksum(c->record->checksum, span->iov_base, span->iov_len);
		}
	}
}

LOCAL long try_send(const struct call *c, const struct buffers *b) {
	const uint64_t *a = c->args;
	int flags = b->flags | MSG_DONTWAIT | MSG_NOSIGNAL;
	if (c->nr == __NR_sendto) return linux6(sendto, a[0], a[1], a[2], flags, a[4], a[5]);
	if (c->nr == __NR_sendmsg) return linux4(sendmsg, a[0], a[1], flags, 0);
	if (c->nr == __NR_write) return linux4(sendto, a[0], a[1], a[2], flags);
	struct msghdr header = {.msg_iov = (struct iovec *)b->spans, .msg_iovlen = b->count};
	return linux4(sendmsg, a[0], &header, flags, 0);
}

STUB bool vts_write(struct call *c) {
	struct vts_descriptor *known = descriptor(c->args[0]);
	struct buffers b;
	struct stat st;
	if (!known || (known->kind != VTS_SOCKET && is_socket_call(c))) return false;
	struct vts_descriptor d = *known;
	if ((d.kind == VTS_UNKNOWN && !vts_adopt(c, c->args[0], &d, &st)) || !(d.flags & VTS_WRITES)) return false;
	if (d.kind == VTS_NULL) return vts_affords(c, 0, false) && vts_commit(c, as_it_is(c));

	bool output = d.flags & VTS_OUTPUT;
	if (!unpack(c, &b) || (output && b.size > VTS_DATA_MAX) || !vts_affords(c, b.size, false)) return false;
	if (d.kind == VTS_FILE ? !permits(VTS_STAMPS) : c->nr == __NR_pwrite64) return false;

	long result;
	if (d.kind == VTS_SOCKET) {
		if (!permits(VTS_SOCKETS) || b.flags & ~(MSG_DONTWAIT | MSG_NOSIGNAL | MSG_MORE)) return false;
		result = try_send(c, &b);
		// Any other error may be one that the socket held, and has now given up.
		if (result < 0 && result != -EAGAIN && result != -EPIPE && result != -EINTR) return vts_hand_over(result);
	} else if (d.kind == VTS_PIPE) {
		result = linux6(pwritev2, c->args[0], b.spans, b.count, -1, 0, RWF_NOWAIT);
		if (result == -EAGAIN) return vts_hand_over(result); // which saves the supervisor a try
	} else {
		if (d.kind == VTS_FILE) add_written(c, &b, output); // first, since the buffer may be a mapping of the file
		result = as_it_is(c);
	}
	if (result < 0) return false;
	if ((size_t)result != b.size) return vts_hand_over(result);
	if (d.kind == VTS_FILE) {
		vts_stamp(d.id, VTS_MODIFY | VTS_CHANGE);
	} else {
		add_written(c, &b, output);
	}
	*known = d;
	return vts_commit(c, b.size);
}
