// Calls that make, remove or change a file, as in syscalls/changes.go.
#include "stub.h"

// A place is the call's path, and the folder that it starts from.
struct place {
	long folder;
	const char *path;
	size_t name; // where the last part starts
};

// add_place declines the paths that the supervisor would not follow as Linux does, and those that end in a slash.
LOCAL bool add_place(struct call *c, bool at_folder, struct place *p) {
	p->folder = at_folder ? (int)c->args[0] : AT_FDCWD;
	p->path = vts_add_path(c, (const char *)c->args[at_folder]);
	p->name = c->record->path_length;
	if (!p->path || p->name == 0 || p->path[p->name - 1] == '/') return false;
	while (p->name > 0 && p->path[p->name - 1] != '/') p->name--;
	return !is_special(p->path);
}

LOCAL bool stat_parent(const struct place *p, struct stat *st) {
	char *path = (char *)SHARED->scratch;
	copy(path, p->path, p->name);
	path[p->name] = '.', path[p->name + 1] = 0;
	return linux4(newfstatat, p->folder, path, st, 0) == 0;
}

INLINE void stamp_parent(const struct place *p, struct vts_status *status) {
	struct stat st;
	if (stat_parent(p, &st)) vts_stamp(status->parent = id_of(&st), VTS_MODIFY | VTS_CHANGE);
}

// open(2), to create or truncate a regular file
STUB bool vts_open(struct call *c) {
	bool at_folder = c->nr == __NR_openat;
	uint32_t flags = c->args[1 + at_folder];
	if (!(flags & (O_CREAT | O_TRUNC)) || flags & (O_TMPFILE | O_PATH) || !permits(VTS_FILES | VTS_STAMPS) || !vts_affords(c, 0, false)) return false;

	struct vts_status *status = vts_add_status(c, NULL);
	struct vts_inode *entry;
	struct place p;
	struct stat st;
	if (!add_place(c, at_folder, &p)) return false;
	long found = linux4(newfstatat, p.folder, p.path, &st, AT_SYMLINK_NOFOLLOW);
	if (found == 0 ? !S_ISREG(st.st_mode) || !vts_find(id_of(&st), &entry) : found != -ENOENT || !(flags & O_CREAT)) return false;
	if (found != 0 && permits(VTS_WATCHES_HOST) && !stat_parent(&p, &st)) return false;
	if (permits(VTS_WATCHES_HOST) && is_watched(st.st_dev)) return false;

	long fd = as_it_is(c);
	if (fd < 0) return false;
	struct vts_descriptor *d = descriptor(fd);
	if (linux2(fstat, fd, &st) < 0) st.st_mode = st.st_dev = st.st_ino = 0;
	status->id = id_of(&st), status->mode = st.st_mode, status->open_flags = flags;
	if (found != 0) c->record->flags |= VTS_CREATES;
	if (!d || !S_ISREG(st.st_mode) || !vts_is_plain(st.st_dev) || is_watched(st.st_dev)) {
		GRANT->calls = 1; // so that the supervisor can still look at the descriptor
	} else {
		c->record->flags |= VTS_ADOPTS;
		vts_describe(d, &st, flags);
	}
	if (found != 0) {
		vts_create(status->id);
		stamp_parent(&p, status);
	} else if (flags & O_TRUNC && (entry = vts_stamp(status->id, VTS_MODIFY | VTS_CHANGE))) {
		entry->state |= VTS_EMPTIED;
	}
	return vts_commit(c, fd);
}

// unlink(2), of a file that the trash has no claim on
STUB bool vts_unlink(struct call *c) {
	bool at_folder = c->nr == __NR_unlinkat;
	if ((at_folder && (int)c->args[2] != 0) || !permits(VTS_FILES | VTS_STAMPS) || !vts_affords(c, 0, false)) return false;

	struct vts_status *status = vts_add_status(c, NULL);
	struct vts_inode *entry;
	struct place p;
	struct stat st;
	if (!add_place(c, at_folder, &p) || linux4(newfstatat, p.folder, p.path, &st, AT_SYMLINK_NOFOLLOW) < 0) return false;
	if (!vts_find(id_of(&st), &entry) || is_watched(st.st_dev)) return false;
	if (origin_of(st.st_dev) == VTS_HOST && !(entry && entry->state & VTS_CREATED)) return false;
	if (as_it_is(c) < 0) return false;
	vts_stamp(status->id = id_of(&st), VTS_CHANGE);
	stamp_parent(&p, status);
	return vts_commit(c, 0);
}

// fchown(2), fchmod(2), ftruncate(2) and fallocate(2)
STUB bool vts_change(struct call *c, unsigned which) {
	struct stat st;
	if (!permits(VTS_FILES | VTS_STAMPS) || !vts_affords(c, 0, false) || as_it_is(c) < 0) return false;
	if (linux2(fstat, c->args[0], &st) == 0) vts_stamp(vts_add_status(c, &st)->id, which);
	return vts_commit(c, 0);
}
