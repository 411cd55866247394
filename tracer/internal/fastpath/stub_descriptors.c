// Descriptors of files that the supervisor has not seen, and calls on a descriptor that move no data.
#include "stub.h"

// vts_describe is describeDiskFile in syscalls/stub_descriptors.go, for a new file or folder.
STUB void vts_describe(struct vts_descriptor *d, const struct stat *st, uint32_t open_flags) {
	unsigned access = open_flags & O_ACCMODE;
	d->kind = S_ISDIR(st->st_mode) ? VTS_FOLDER : VTS_FILE;
	d->flags = VTS_CLOSES | VTS_MEMBER | VTS_SOLE, d->checked = 0, d->id = id_of(st), d->size = 0;
	if (d->kind == VTS_FOLDER) return;
	if (access == O_RDONLY || access == O_RDWR) d->flags |= VTS_READS | VTS_UNREAD;
	if (is_watched(st->st_dev)) return;
	d->flags |= access == O_WRONLY || access == O_RDWR ? VTS_WRITES | VTS_LOCKS : VTS_LOCKS;
}

// vts_adopt describes a descriptor, which must be a file or folder from inside, and adds its status to the record.
// The caller enters it in the table if it goes on to commit.
STUB bool vts_adopt(struct call *c, uint64_t fd, struct vts_descriptor *d, struct stat *st) {
	struct vts_inode *entry;
	if (!permits(VTS_FILES) || linux2(fstat, fd, st) < 0 || !(S_ISREG(st->st_mode) || S_ISDIR(st->st_mode))) return false;
	if (!vts_is_plain(st->st_dev) || !vts_find(id_of(st), &entry)) return false;
	long flags = linux2(fcntl, fd, F_GETFL);
	if (flags < 0 || flags & O_PATH) return false;
	vts_describe(d, st, flags);
	vts_add_status(c, st)->open_flags = flags;
	c->record->flags |= VTS_ADOPTS;
	return true;
}

// close(2), and dup2(2) onto the descriptor
STUB bool vts_close(struct call *c, uint64_t fd) {
	struct vts_descriptor *d = descriptor(fd);
	struct stat st;
	if (!d || (d->kind != VTS_UNKNOWN && !(d->flags & VTS_CLOSES)) || !vts_affords(c, 0, false)) return false;
	// The emulated network must hear of a socket's end at its very time.
	if (d->kind == VTS_UNKNOWN && permits(VTS_VIRTUAL_SOCKETS) && linux2(fstat, fd, &st) == 0 && S_ISSOCK(st.st_mode)) return false;
	d->kind = VTS_UNKNOWN, d->flags = 0;
	return vts_commit(c, as_it_is(c));
}

// fcntl(2), for the locks that do not wait
STUB bool vts_lock(struct call *c) {
	const struct vts_descriptor *d = descriptor(c->args[0]);
	int command = c->args[1];
	if (command != F_SETLK && command != F_GETLK && command != F_OFD_SETLK && command != F_OFD_GETLK) return false;
	if (!d || !(d->flags & VTS_LOCKS) || !vts_affords(c, 0, false)) return false;
	long result = as_it_is(c);
	return (result == 0 || (result == -EAGAIN && vts_affords(c, 0, true))) && vts_commit(c, result);
}
