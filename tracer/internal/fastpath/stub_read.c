// read(2) and its like, as in syscalls/read.go.
#include "stub.h"

enum { LARGEST_INPUT = 256 << 10 }; // the supervisor remembers the checksums of larger files

INLINE bool is_socket_call(const struct call *c) { return c->nr == __NR_recvfrom || c->nr == __NR_recvmsg; }

INLINE int64_t charge_for(const struct call *c, int64_t most) {
	if (c->nr == __NR_readv) return 0;
	return c->args[2] < (uint64_t)most ? (int64_t)c->args[2] : most;
}

LOCAL bool finish(struct call *c, long result) {
	if (permits(VTS_RESULTS) && result > 0 && c->nr != __NR_readv && c->nr != __NR_recvmsg) {
		const void *data = (const void *)c->args[1];
		size_t shown = result < VTS_SHOWN ? result : VTS_SHOWN;
		c->record->read_checksum = vts_checksum(0, data, result < VTS_CHUNK ? result : VTS_CHUNK);
		copy(vts_add_data(c, shown), data, shown);
	}
	return vts_commit(c, result);
}

// add_name adds the path of the call's descriptor to its record.
LOCAL bool add_name(struct call *c) {
	// Text cannot be a constant here, so "/proc/self/fd/" and the slower "/proc/thread-self/fd/" are spelt in numbers.
	volatile union {
		uint64_t words[4];
		char text[32];
	} link;
	uint32_t fd = c->args[0], at = 14;
	link.words[0] = 0x65732f636f72702f, link.words[1] = 0x2f64662f666c, link.words[2] = link.words[3] = 0;
	if (!permits(VTS_OWN_TABLE)) link.words[0] = 0x68742f636f72702f, link.words[1] = 0x6c65732d64616572, link.words[2] = 0x2f64662f66, at = 21;
	for (uint32_t unit = 1000; unit > 0; unit /= 10) {
		if (fd >= unit || unit == 1) link.text[at++] = '0' + fd / unit % 10;
	}
	long length = linux4(readlink, link.text, SHARED->scratch, VTS_PATH_MAX, 0);
	if (length <= 0 || length >= VTS_PATH_MAX) return false;
	SHARED->scratch[length] = 0;
	return vts_add_path(c, (char *)SHARED->scratch);
}

// add_content is recordFile, which opens the file anew and so needs permission to read it.
LOCAL bool add_content(struct call *c, const struct stat *st) {
	int64_t size = st->st_size;
	uint32_t crc = size;
	if (size > LARGEST_INPUT || !(st->st_mode & S_IRUSR)) return false;
	for (int64_t offset = 0; offset < size; offset += VTS_CHUNK) {
		long got = linux4(pread64, c->args[0], SHARED->scratch, VTS_CHUNK, offset);
		if (got < 0) return false;
		crc = vts_checksum(crc, SHARED->scratch, got);
	}
	c->record->checksum = crc;
	return true;
}

LOCAL bool read_file(struct call *c, struct vts_descriptor *known) {
	struct vts_descriptor d = *known;
	struct vts_inode *entry = NULL;
	struct stat st;
	bool adopts = d.kind == VTS_UNKNOWN;
	if (adopts && !vts_adopt(c, c->args[0], &d, &st)) return false;
	if (d.kind != VTS_FILE || !(d.flags & VTS_READS)) return false;

	bool first = d.flags & VTS_UNREAD;
	if (first || d.checked != GRANT->idled) {
		if (!adopts && linux2(fstat, c->args[0], &st) < 0) return false;
		if (!vts_find(d.id, &entry) || vts_changed_outside(&st, entry)) return false;
		if (!adopts) vts_add_status(c, &st);
		if (first) d.size = st.st_size;
	}
	// Table.Read
	bool stamps = first && entry && entry->virtual_stamps && entry->times[0] <= entry->times[2];
	if (!vts_affords(c, charge_for(c, d.size), false) || (stamps && !permits(VTS_STAMPS))) return false;
	if (first && !(entry && entry->state & VTS_EMPTIED) && !(permits(VTS_INPUTS) && add_content(c, &st) && add_name(c))) return false;
	if (first && is_watched(d.id.device) && !c->record->path_length) return false;

	long result = as_it_is(c);
	if (result == -EINTR) return false;
	if (stamps) {
		uint8_t seen = entry->state & VTS_SEEN;
		vts_stamp(d.id, VTS_ACCESS);
		entry->state |= seen;
	}
	d.flags &= ~VTS_UNREAD, d.checked = GRANT->idled;
	*known = d;
	return finish(c, result);
}

// try_read leaves *tried false if the call is not one to try.
LOCAL long try_read(const struct call *c, unsigned kind, int flags, bool *tried) {
	const uint64_t *a = c->args;
	const struct iovec *vector = (const struct iovec *)a[1];
	struct iovec single = {(void *)a[1], a[2]};
	*tried = true;
	if (c->nr == __NR_recvfrom) return linux6(recvfrom, a[0], a[1], a[2], flags | MSG_DONTWAIT, a[4], a[5]);
	if (c->nr == __NR_recvmsg) return linux4(recvmsg, a[0], a[1], flags | MSG_DONTWAIT, 0);
	if (c->nr == __NR_read && a[2] > 0 && kind == VTS_SOCKET) return linux4(recvfrom, a[0], a[1], a[2], MSG_DONTWAIT);
	if (c->nr == __NR_read && a[2] > 0) return linux6(preadv2, a[0], &single, 1, -1, 0, RWF_NOWAIT);
	if (c->nr == __NR_readv && vector && a[2] > 0 && a[2] <= 1024 && vector[a[2] - 1].iov_len + vector[0].iov_len > 0) {
		return linux6(preadv2, a[0], a[1], a[2], -1, 0, RWF_NOWAIT);
	}
	return *tried = false;
}

// read_stream is readWhenReady. A read that gets somewhere without waiting shows that the file would have polled ready.
LOCAL bool read_stream(struct call *c, unsigned kind) {
	int flags = c->nr == __NR_recvfrom ? c->args[3] : c->nr == __NR_recvmsg ? c->args[2] : 0;
	bool tried;
	if (kind == VTS_SOCKET ? !permits(VTS_SOCKETS) : is_socket_call(c)) return false;
	if (flags & ~(MSG_DONTWAIT | MSG_PEEK | MSG_NOSIGNAL | MSG_CMSG_CLOEXEC) || !vts_affords(c, 0, false)) return false;
	long result = try_read(c, kind, flags, &tried);
	// These come before anything is taken from the file, and may whether or not it is ready.
	if (!tried || result == -EINVAL || result == -ENOTCONN || result == -EOPNOTSUPP || result == -EINTR) return false;
	if (result == -EAGAIN) {
		struct pollfd probe = {.fd = c->args[0], .events = POLLIN};
		if (!vts_affords(c, 0, true) || !(flags & MSG_DONTWAIT || linux2(fcntl, c->args[0], F_GETFL) & O_NONBLOCK)) return false;
		if (linux4(poll, &probe, 1, 0, 0) != 0) return false;
	}
	return finish(c, result);
}

STUB bool vts_read(struct call *c) {
	struct vts_descriptor *d = descriptor(c->args[0]);
	if (!d) return false;
	if (d->kind == VTS_UNKNOWN || d->kind == VTS_FILE) return !is_socket_call(c) && read_file(c, d);
	if (!(d->flags & VTS_READS)) return false;
	if (d->kind != VTS_NULL) return read_stream(c, d->kind);
	if (is_socket_call(c) || !vts_affords(c, charge_for(c, d->size), false)) return false;
	long result = as_it_is(c);
	return result != -EINTR && finish(c, result);
}
