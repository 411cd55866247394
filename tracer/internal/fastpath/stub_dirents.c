// getdents64(2), as in syscalls/dirents.go, for a folder that one call can list.
#include "stub.h"

struct entry {
	uint64_t inode, next;
	uint16_t length;
	uint8_t kind;
	char name[];
};

struct item {
	const struct entry *entry;
	uint32_t rank, name_length;
	uint64_t number; // as the guest knows it, or 0 if it has yet to get one
};

enum { NAME_OFFSET = offsetof(struct entry, name), MOST_ITEMS = VTS_DATA_MAX / 24, LAST_RANK = 256 };

// The scratch space holds Linux's entries, with room to see that there are too many, and then the items.
#define ITEMS ((struct item *)&SHARED->scratch[VTS_CHUNK])

// is_store picks out the names that begin with "vtsandbo", as that of the trash does.
INLINE bool is_store(const struct item *item) {
	uint64_t start = 0;
	for (uint32_t i = 0; i < 8 && i < item->name_length; i++) start |= (uint64_t)(uint8_t)item->entry->name[i] << 8 * i;
	return start == 0x6f62646e61737476;
}

LOCAL void make_item(struct item *item, const struct entry *e) {
	bool digits = true;
	uint32_t length = 0;
	for (; e->name[length]; length++) digits &= e->name[length] >= '0' && e->name[length] <= '9';
	bool dots = e->name[0] == '.' && (length == 1 || (length == 2 && e->name[1] == '.'));
	item->entry = e, item->name_length = length, item->rank = dots ? 0 : digits ? length : LAST_RANK;
}

LOCAL bool precedes(const struct item *a, const struct item *b) {
	if (a->rank != b->rank) return a->rank < b->rank;
	const uint8_t *x = (const uint8_t *)a->entry->name, *y = (const uint8_t *)b->entry->name;
	while (*x && *x == *y) x++, y++;
	return *x < *y;
}

// Shell's sort needs neither stack nor space.
LOCAL void sort(struct item *items, size_t count) {
	for (size_t gap = count; gap > 1;) {
		gap = gap < 5 ? 1 : gap * 5 / 11;
		for (size_t i = gap; i < count; i++) {
			struct item moved = items[i];
			size_t to = i;
			for (; to >= gap && precedes(&moved, &items[to - gap]); to -= gap) items[to] = items[to - gap];
			items[to] = moved;
		}
	}
}

// list returns the number of items, or 0 if the folder is not one for the stub. It moves the offset.
LOCAL size_t list(const struct call *c, uint64_t device, size_t room) {
	size_t size = 0, count = 0;
	for (long got; (got = linux4(getdents64, c->args[0], SHARED->scratch + size, VTS_DATA_MAX, 0)) != 0;) {
		if (got < 0 || (size += got) > room) return 0;
	}
	for (size_t at = 0; at < size; count++) {
		const struct entry *e = (const struct entry *)&SHARED->scratch[at];
		struct item *item = &ITEMS[count];
		struct vts_inode *known;
		if (count == MOST_ITEMS) return 0;
		make_item(item, e);
		if (is_store(item) || e->length != ((NAME_OFFSET + item->name_length + 8) & ~7)) return 0;
		if (!vts_find((struct vts_id){device, e->inode}, &known)) return 0;
		item->number = known ? known->number : 0;
		at += e->length;
	}
	sort(ITEMS, count);
	return count;
}

// put writes the entries with Linux's inode numbers, and returns their size.
LOCAL size_t put(uint8_t *start, size_t count) {
	uint8_t *to = start;
	for (size_t i = 0; i < count; i++) {
		const struct entry *from = ITEMS[i].entry;
		struct entry *e = (struct entry *)to;
		*(uint64_t *)(to + from->length - 8) = 0;
		e->inode = from->inode, e->next = i + 1, e->length = from->length, e->kind = from->kind;
		for (uint32_t k = 0; k < ITEMS[i].name_length; k++) e->name[k] = from->name[k];
		to += from->length;
	}
	return to - start;
}

// renumber gives the guest's entries the numbers that it knows. An entry that was at hand may have lost its slot
// to a new one since, so a file that is new to the table is told from a second name of one by the items before it.
LOCAL void renumber(uint8_t *at, size_t count, uint64_t device) {
	bool host = origin_of(device) == VTS_HOST;
	for (size_t i = 0; i < count; at += ITEMS[i++].entry->length) {
		struct item *item = &ITEMS[i];
		struct vts_id id = {device, item->entry->inode};
		struct vts_inode *known;
		if (!item->number && !host) {
			bool found = vts_find(id, &known);
			for (size_t k = 0; k < i && !found; k++) {
				if (ITEMS[k].entry->inode == id.inode) item->number = ITEMS[k].number;
			}
			if (!item->number) item->number = found ? vts_number(id, known) : ++INODES->last_number;
		}
		((struct entry *)at)->inode = item->number ? item->number : id.inode;
	}
}

STUB bool vts_getdents(struct call *c) {
	struct vts_descriptor *known = descriptor(c->args[0]);
	struct vts_inode *entry;
	struct stat st;
	if (!known || !permits(VTS_INPUTS) || !vts_affords(c, 0, false)) return false;
	struct vts_descriptor d = *known;
	bool adopts = d.kind == VTS_UNKNOWN;
	if ((adopts && !vts_adopt(c, c->args[0], &d, &st)) || d.kind != VTS_FOLDER) return false;

	long offset = linux4(lseek, c->args[0], 0, SEEK_CUR, 0);
	if (offset != 0) return d.flags & VTS_LISTED && offset >= d.size && vts_commit(c, 0);
	if (!adopts && linux2(fstat, c->args[0], &st) < 0) return false;
	if (is_volatile(st.st_mode) || !vts_find(d.id, &entry) || vts_changed_outside(&st, entry)) return false;

	uint8_t *buffer = (uint8_t *)c->args[1];
	uint32_t room = c->args[2];
	if (room > VTS_DATA_MAX) room = VTS_DATA_MAX;
	touch(buffer, room, true);
	size_t count = list(c, d.id.device, room);
	linux4(lseek, c->args[0], count, SEEK_SET, 0);
	if (count == 0) return false;

	size_t size = put(c->end, count);
	copy(buffer, vts_add_data(c, size), size);
	renumber(buffer, count, d.id.device);
	if (d.flags & VTS_SOLE) d.flags |= VTS_LISTED, d.size = count;
	*known = d;
	return vts_commit(c, size);
}
