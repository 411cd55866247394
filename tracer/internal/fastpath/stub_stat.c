// The stat family, as in syscalls/stat.go.
#include "stub.h"

// struct statx, which not every C library declares.
struct statx_time {
	int64_t sec;
	uint32_t nsec, reserved;
};
struct extended {
	uint32_t mask, block_size;
	uint64_t attributes;
	uint32_t links, uid, gid;
	uint16_t mode, spare;
	uint64_t inode, size, blocks, attributes_mask;
	struct statx_time times[4]; // access, birth, change, modify
	uint32_t rdev_major, rdev_minor, major, minor;
	uint64_t mount;
};
enum { HAS_ACCESS = 0x20, HAS_MODIFY = 0x40, HAS_CHANGE = 0x80, HAS_BIRTH = 0x800, UNIQUE_MOUNT = 0x4000 };

INLINE struct statx_time *time_in(struct extended *x, int index) { return &x->times[index == 1 ? 3 : index == 3 ? 1 : index]; }

INLINE void copy_status(struct vts_status *to, const struct vts_status *from) {
	to->id = from->id, to->mode = from->mode;
	for (int i = 0; i < 4; i++) to->times[i] = from->times[i];
}

LOCAL bool correct_stat(struct vts_status *raw, struct stat *st) {
	struct vts_status s;
	bool corrected;
	raw->id = id_of(st), raw->mode = st->st_mode, raw->size = st->st_size;
	raw->times[0].sec = st->st_atim.tv_sec, raw->times[0].nsec = st->st_atim.tv_nsec;
	raw->times[1].sec = st->st_mtim.tv_sec, raw->times[1].nsec = st->st_mtim.tv_nsec;
	raw->times[2].sec = st->st_ctim.tv_sec, raw->times[2].nsec = st->st_ctim.tv_nsec;
	copy_status(&s, raw);
	if (!vts_view(&s, &corrected)) return false;
	if (corrected) {
		st->st_dev = s.id.device, st->st_ino = s.id.inode;
		st->st_atim.tv_sec = s.times[0].sec, st->st_atim.tv_nsec = s.times[0].nsec;
		st->st_mtim.tv_sec = s.times[1].sec, st->st_mtim.tv_nsec = s.times[1].nsec;
		st->st_ctim.tv_sec = s.times[2].sec, st->st_ctim.tv_nsec = s.times[2].nsec;
	}
	return true;
}

LOCAL const struct vts_mount *find_mount(const struct extended *x) {
	for (uint32_t i = 0; i < INODES->mount_count && i < VTS_MOUNTS; i++) {
		const struct vts_mount *m = &INODES->mounts[i];
		if (m->real == x->mount && m->unique == !!(x->mask & UNIQUE_MOUNT)) return m;
	}
	return NULL;
}

LOCAL bool correct_statx(struct vts_status *raw, struct extended *x) {
	const struct vts_mount *mount = find_mount(x);
	uint64_t major = x->major, minor = x->minor;
	struct vts_status s;
	bool corrected;
	raw->id.device = (major & 0xfff) << 8 | (major & ~0xfffUL) << 32 | (minor & 0xff) | (minor & ~0xffUL) << 12;
	raw->id.inode = x->inode, raw->mode = x->mode, raw->size = x->size;
	for (int i = 0; i < 4; i++) raw->times[i].sec = time_in(x, i)->sec, raw->times[i].nsec = time_in(x, i)->nsec;
	copy_status(&s, raw);
	if (!mount || !vts_view(&s, &corrected)) return false;

	x->mount = mount->seen, x->inode = s.id.inode;
	x->major = (s.id.device >> 8 & 0xfff) | (s.id.device >> 32 & ~0xfffUL);
	x->minor = (s.id.device & 0xff) | (s.id.device >> 12 & 0xffffff00);
	for (int i = 0; i < 4; i++) {
		struct statx_time *t = time_in(x, i);
		if (x->mask & (i == 3 ? HAS_BIRTH : HAS_ACCESS << i) || t->sec || t->nsec) t->sec = s.times[i].sec, t->nsec = s.times[i].nsec;
	}
	return true;
}

STUB bool vts_stat(struct call *c) {
	bool at_folder = c->nr == __NR_newfstatat || c->nr == __NR_statx;
	struct vts_status *raw = vts_add_status(c, NULL);
	uint64_t hash = 0;
	if (c->nr != __NR_fstat) {
		const char *path = vts_add_path(c, (const char *)c->args[at_folder]);
		uint32_t length = c->record->path_length;
		if (!path) return false;
		if (length > 0) hash = (uint64_t)length << 32 | vts_checksum(0, path, length); // as PathHash
	}
	if (!vts_affords(c, 0, hash && hash == GRANT->last_path)) return false;

	long result = as_it_is(c);
	if (result == 0) {
		bool done = c->nr == __NR_statx ? correct_statx(raw, (struct extended *)c->args[4]) : correct_stat(raw, (struct stat *)c->args[1 + at_folder]);
		if (!done) return false;
	} else if (!hash || (result != -ENOENT && result != -ENOTDIR && result != -EACCES)) {
		return false;
	}
	GRANT->last_path = hash;
	return vts_commit(c, result);
}

// readlink(2), unless the link may name a pipe or a socket by its number
STUB bool vts_readlink(struct call *c) {
	const int size_in_realpath = 1023; // which the filter lets through
	bool at_folder = c->nr == __NR_readlinkat;
	if ((!at_folder && c->args[2] == size_in_realpath) || !vts_affords(c, 0, false)) return false;
	const char *path = vts_add_path(c, (const char *)c->args[at_folder]), *target = (const char *)c->args[1 + at_folder];
	if (!path || is_special(path)) return false;
	long length = as_it_is(c);
	if (length == -EINTR || length == -EFAULT) return false;
	for (long i = 1; i < length && path[0] != '/'; i++) {
		if (target[i - 1] == ':' && target[i] == '[') return false;
	}
	return vts_commit(c, length);
}
