// The stub runs in guests. It is compiled into a section of the supervisor, whose bytes are copied to them.
// So it may use nothing outside that section (no strings or tables, no library, no jump tables), and no
// vector register. link_amd64.go checks what the compiler has made of it.
//
// A handler returns false to decline, and the guest then makes its call as if there were no stub. It must
// not have changed anything by then, unless it leaves a handover. It may read the guest's memory at a bad
// address only before it has changed anything: the supervisor turns that fault into declining.
#ifndef VTS_STUB_H
#define VTS_STUB_H

#undef _FORTIFY_SOURCE
#define _GNU_SOURCE
#include <asm/unistd.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <poll.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#include "layout.h"

#ifdef __clang__
#define VTS_PLAIN __attribute__((target("general-regs-only"), no_builtin))
#else
#define VTS_PLAIN __attribute__((target("general-regs-only"), optimize("O2", "no-jump-tables", "no-tree-switch-conversion", "no-tree-loop-distribute-patterns")))
#endif
#define STUB __attribute__((section("vts_stub"), visibility("hidden"))) VTS_PLAIN
#define LOCAL static __attribute__((section("vts_stub"))) VTS_PLAIN
#define INLINE static inline __attribute__((always_inline)) VTS_PLAIN

#define SHARED ((struct vts_shared *)VTS_SHARED)
#define GRANT (&SHARED->grant)
#define INODES (&SHARED->inodes)
#define CLOCK ((volatile struct vts_clock *)VTS_CLOCK)

// A call is the one in hand, and the record that is being made of it.
struct call {
	struct vts_record *record;
	long nr;
	uint64_t *args;
	uint8_t *end;    // of the record
	int64_t charged; // bytes
	int64_t woken;   // the end of its wait, or 0
};

// stub_amd64.S
__attribute__((visibility("hidden"))) long vts_gate(long a, long b, long c, long d, long e, long f, long nr);
#define linux6(name, a, b, c, d, e, f) vts_gate((long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f), __NR_##name)
#define linux4(name, a, b, c, d) linux6(name, a, b, c, d, 0, 0)
#define linux2(name, a, b) linux6(name, a, b, 0, 0, 0, 0)

INLINE long as_it_is(const struct call *c) { return vts_gate(c->args[0], c->args[1], c->args[2], c->args[3], c->args[4], c->args[5], c->nr); }

INLINE bool permits(uint32_t all) { return (GRANT->permits & all) == all; }

INLINE void copy(void *to, const void *from, size_t size) {
	__asm__ volatile("rep movsb" : "+D"(to), "+S"(from), "+c"(size) : : "memory");
}

// touch brings on the fault that a bad buffer would.
INLINE void touch(const void *buffer, size_t size, bool writing) {
	for (size_t at = 0; size > 0 && at < size + 4095; at += 4096) {
		volatile uint8_t *byte = (volatile uint8_t *)buffer + (at < size ? at : size - 1);
		uint8_t value = *byte;
		if (writing) *byte = value;
	}
}

// is_special picks out the absolute paths in /proc and /dev.
INLINE bool is_special(const char *s) {
	bool in_proc = s[0] == '/' && s[1] == 'p' && s[2] == 'r' && s[3] == 'o' && s[4] == 'c' && s[5] == '/';
	return in_proc || (s[0] == '/' && s[1] == 'd' && s[2] == 'e' && s[3] == 'v' && s[4] == '/');
}

// stub_record.c
STUB bool vts_affords(struct call *c, int64_t bytes, bool polled);
STUB bool vts_commit(struct call *c, long result);
STUB bool vts_hand_over(long result);
STUB struct vts_status *vts_add_status(struct call *c, const struct stat *st);
STUB const char *vts_add_path(struct call *c, const char *path);
STUB uint8_t *vts_add_data(struct call *c, size_t length);

// stub_checksum.c
STUB uint32_t vts_checksum(uint32_t crc, const void *data, size_t size);

// stub_inodes.c
STUB const struct vts_device *vts_device(uint64_t number);
STUB bool vts_is_plain(uint64_t device);
STUB bool vts_find(struct vts_id id, struct vts_inode **found);
STUB struct vts_inode *vts_create(struct vts_id id);
STUB struct vts_inode *vts_stamp(struct vts_id id, unsigned which);
STUB uint64_t vts_number(struct vts_id id, struct vts_inode *entry);
STUB bool vts_changed_outside(const struct stat *st, const struct vts_inode *entry);
STUB bool vts_view(struct vts_status *status, bool *corrected);

INLINE struct vts_id id_of(const struct stat *st) { return (struct vts_id){st->st_dev, st->st_ino}; }

INLINE unsigned origin_of(uint64_t number) {
	const struct vts_device *device = vts_device(number);
	return device ? device->origin : VTS_HOST;
}

INLINE bool is_watched(uint64_t device) { return permits(VTS_WATCHES_HOST) && origin_of(device) == VTS_HOST; }

// As inodes.Volatile.
INLINE bool is_volatile(uint32_t mode) {
	if (S_ISDIR(mode)) return (mode & (S_ISVTX | S_IWOTH)) == (S_ISVTX | S_IWOTH);
	return !S_ISREG(mode) && !S_ISLNK(mode);
}

// stub_descriptors.c
STUB void vts_describe(struct vts_descriptor *d, const struct stat *st, uint32_t open_flags);
STUB bool vts_adopt(struct call *c, uint64_t fd, struct vts_descriptor *d, struct stat *st);

// descriptor returns NULL for a number that the table has no room for.
INLINE struct vts_descriptor *descriptor(uint64_t argument) {
	uint32_t fd = argument;
	return fd < VTS_DESCRIPTORS ? &SHARED->tables[GRANT->table % VTS_TABLES][fd] : NULL;
}

// The handlers.
STUB bool vts_close(struct call *c, uint64_t fd);
STUB bool vts_lock(struct call *c);
STUB bool vts_read(struct call *c);
STUB bool vts_write(struct call *c);
STUB bool vts_stat(struct call *c);
STUB bool vts_readlink(struct call *c);
STUB bool vts_getdents(struct call *c);
STUB bool vts_open(struct call *c);
STUB bool vts_unlink(struct call *c);
STUB bool vts_change(struct call *c, unsigned which);
STUB bool vts_epoll_ctl(struct call *c);
STUB bool vts_epoll_wait(struct call *c);
STUB bool vts_poll(struct call *c);
STUB bool vts_futex(struct call *c);
STUB bool vts_send_datagram(struct call *c);
STUB bool vts_receive_datagram(struct call *c);
STUB bool vts_poll_virtual(struct call *c);
STUB bool vts_select_virtual(struct call *c);
STUB bool vts_carry_arguments(struct call *c);

#endif
