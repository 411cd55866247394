// The stub's side of package inodes. It changes its copy of the table just as the supervisor will when it reads the record.
#include "stub.h"

// The same function is in inodes.go.
INLINE uint64_t hash_of(struct vts_id id) { return (id.inode + (id.device << 40 | id.device >> 24)) * 0x9e3779b97f4a7c15 >> 44; }

INLINE int64_t wall_time(void) { return CLOCK->now + GRANT->call_cost + CLOCK->wall_offset; }

INLINE int64_t nanoseconds(struct vts_time t) { return (uint64_t)t.sec * 1000000000 + t.nsec; }

INLINE bool same_time(struct vts_time a, struct vts_time b) { return a.sec == b.sec && a.nsec == b.nsec; }

INLINE struct vts_time time_of(int64_t ns) {
	struct vts_time t = {ns / 1000000000, ns % 1000000000};
	if (t.nsec < 0) t.sec--, t.nsec += 1000000000;
	return t;
}

STUB const struct vts_device *vts_device(uint64_t number) {
	for (uint32_t i = 0; i < INODES->device_count && i < VTS_DEVICES; i++) {
		if (INODES->devices[i].real == number) return &INODES->devices[i];
	}
	return NULL;
}

// vts_is_plain reports whether the device's files are of the kind files.Disk.
STUB bool vts_is_plain(uint64_t number) {
	const uint64_t major = 0xfffff000000fff00;
	const struct vts_device *device = vts_device(number);
	return number & major || (device && device->plain);
}

// vts_find gives the file's entry, or NULL if it has none. It returns false if it cannot tell.
STUB bool vts_find(struct vts_id id, struct vts_inode **found) {
	uint64_t hash = hash_of(id);
	struct vts_inode *slot = &INODES->slots[hash % VTS_INODES];
	*found = NULL;
	if (INODES->device_count > VTS_DEVICES) return false;
	if (!(INODES->exists[hash / 8] >> hash % 8 & 1)) return true;
	if (slot->state && slot->id.inode == id.inode && slot->id.device == id.device) *found = slot;
	return *found;
}

LOCAL struct vts_inode *add(struct vts_id id) {
	uint64_t hash = hash_of(id);
	struct vts_inode *e = &INODES->slots[hash % VTS_INODES];
	INODES->exists[hash / 8] |= 1 << hash % 8;
	e->id = id, e->number = 0, e->state = VTS_PRESENT, e->virtual_stamps = e->given_stamps = 0;
	e->times[0] = e->times[1] = e->times[2] = e->times[3] = 0;
	return e;
}

LOCAL void stamp(struct vts_inode *e, unsigned which) {
	e->virtual_stamps |= which, e->given_stamps &= ~which, e->state &= ~VTS_SEEN;
	for (int i = 0; i < 4; i++) {
		if (which >> i & 1) e->times[i] = wall_time();
	}
}

STUB struct vts_inode *vts_create(struct vts_id id) {
	struct vts_inode *e = add(id);
	e->number = ++INODES->last_number, e->state |= VTS_CREATED | VTS_EMPTIED;
	stamp(e, VTS_ACCESS | VTS_MODIFY | VTS_CHANGE | VTS_BIRTH);
	return e;
}

// vts_stamp returns NULL if the entry is not at hand. It then stays so until the supervisor has caught up.
STUB struct vts_inode *vts_stamp(struct vts_id id, unsigned which) {
	struct vts_inode *e;
	if (!vts_find(id, &e)) return NULL;
	if (!e) e = add(id);
	stamp(e, which);
	return e;
}

// vts_number is Table.Identity, for the entry that vts_find has given.
STUB uint64_t vts_number(struct vts_id id, struct vts_inode *e) {
	if (origin_of(id.device) != VTS_HOST) {
		if (!e) e = add(id);
		if (!e->number) e->number = ++INODES->last_number;
	}
	return e && e->number ? e->number : id.inode;
}

// vts_changed_outside is Table.ChangedOutside, but also holds for a time in the future.
STUB bool vts_changed_outside(const struct stat *st, const struct vts_inode *e) {
	struct vts_time change = {st->st_ctim.tv_sec, st->st_ctim.tv_nsec};
	return nanoseconds(change) >= INODES->began && !(e && e->virtual_stamps) && origin_of(st->st_dev) == VTS_HOST;
}

LOCAL bool is_recent(struct vts_time real) {
	struct vts_time now;
	return nanoseconds(real) >= INODES->began && linux2(clock_gettime, CLOCK_REALTIME, &now) == 0 && nanoseconds(real) <= nanoseconds(now);
}

// vts_view is Table.View, for the cases in which nothing else needs correcting or reporting.
// It returns false, having changed nothing, for the others.
STUB bool vts_view(struct vts_status *s, bool *corrected) {
	struct vts_inode *e;
	if (!vts_find(s->id, &e)) return false;
	const struct vts_device *device = vts_device(s->id.device);
	unsigned origin = device ? device->origin : VTS_HOST;
	bool changed = e && e->virtual_stamps, timeless = origin == VTS_KERNEL || is_volatile(s->mode);
	struct vts_time modify = s->times[1], change = s->times[2];
	if (S_ISDIR(s->mode) && (is_volatile(s->mode) || (device && device->uncounted))) return false;
	if (!timeless && !changed && nanoseconds(change) >= INODES->began) return false;
	if (!(*corrected = e || origin != VTS_HOST || timeless || is_recent(s->times[0]))) return true;

	if (!timeless && changed && e->state & VTS_SEEN && !(same_time(modify, e->modify) && same_time(change, e->change))) {
		if (!permits(VTS_STAMPS)) return false;
		stamp(e, same_time(modify, e->modify) ? VTS_CHANGE : VTS_MODIFY | VTS_CHANGE);
	}
	unsigned virtual_stamps = e ? e->virtual_stamps : 0, given_stamps = e ? e->given_stamps : 0;
	for (int i = 0; i < 4; i++) {
		if (virtual_stamps >> i & 1) {
			s->times[i] = time_of(e->times[i]);
		} else if ((timeless && !changed) || (is_recent(s->times[i]) && !(given_stamps >> i & 1 && e->times[i] == nanoseconds(s->times[i])))) {
			s->times[i] = time_of(INODES->start);
		}
	}
	for (int i = 0; i < 4 && origin == VTS_OVERLAY && permits(VTS_COPIED); i++) {
		if (!((virtual_stamps | given_stamps) >> i & 1)) s->times[i] = s->times[1];
	}
	if (e) e->state |= VTS_SEEN, e->modify = modify, e->change = change;
	s->id.inode = vts_number(s->id, e);
	if (origin != VTS_HOST) s->id.device = device->seen;
	return true;
}
