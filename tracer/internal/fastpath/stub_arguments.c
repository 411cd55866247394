// Calls that always trap, and whose arguments the supervisor would need a system call to read.
#include "stub.h"

// A stretch is the memory that covers some arguments.
struct stretch {
	uint64_t from, to;
};

INLINE void cover(struct stretch *s, uint64_t at, uint64_t size) {
	if (!at || at >= VTS_ADDRESS_LIMIT) return;
	if (at < s->from) s->from = at;
	if (at + size > s->to) s->to = at + size;
}

// vts_carry_arguments copies them if they lie close together, and declines.
STUB bool vts_carry_arguments(struct call *c) {
	const uint64_t *a = c->args;
	struct stretch s = {VTS_ADDRESS_LIMIT, 0};
	if (c->nr == __NR_nanosleep || c->nr == __NR_clock_nanosleep) {
		cover(&s, a[c->nr == __NR_nanosleep ? 0 : 2], sizeof(struct timespec));
	} else if ((uint32_t)a[0] <= 64) { // select(2), with sets of one word
		for (int i = 1; i <= 3 && (uint32_t)a[0] > 0; i++) cover(&s, a[i], sizeof(uint64_t));
		cover(&s, a[4], sizeof(struct timespec));
	}
	if (s.from < s.to && s.to - s.from <= VTS_ARGUMENTS_MAX) {
		struct vts_arguments *carried = &SHARED->arguments;
		copy(carried->data, (const void *)s.from, s.to - s.from);
		carried->at = s.from, carried->length = s.to - s.from;
	}
	return false;
}
