// What a call costs, and its record. The costs are those of sched/cost.go, which checks them.
#include "stub.h"

INLINE int64_t end_of(const struct call *c) {
	int64_t dear = c->charged - GRANT->free_bytes;
	return CLOCK->now + GRANT->call_cost + (dear > 0 ? dear : 0);
}

// vts_affords reports whether the grant covers a call that copies so many bytes, or finds nothing to do.
STUB bool vts_affords(struct call *c, int64_t bytes, bool polled) {
	c->charged = bytes + GRANT->owed_bytes;
	c->record->flags = (c->record->flags & ~VTS_POLLED) | (polled ? VTS_POLLED : 0);
	return end_of(c) < GRANT->until && CLOCK->now < CLOCK->limit && (!polled || GRANT->polls > 0);
}

// vts_commit charges for the call as it was last afforded, and adds its record.
STUB bool vts_commit(struct call *c, long result) {
	struct vts_grant *g = GRANT;
	struct vts_record *r = c->record;
	int64_t end = c->woken ? c->woken : end_of(c);
	r->nr = g->last_call = c->nr;
	r->now = CLOCK->now, r->end = end, r->result = result, r->size = c->end - (uint8_t *)r;
	if (CLOCK->wall_read) r->flags |= VTS_WALL_READ, CLOCK->wall_read = 0;

	g->calls--, g->owed_bytes = 0;
	g->free_bytes = g->free_bytes > c->charged ? g->free_bytes - c->charged : 0;
	if (r->flags & VTS_POLLED) {
		g->polls--, g->reads_end += end - r->now;
	} else {
		g->polls = g->polls_in_a_row, g->reads_end = end + g->reads_span;
	}
	if (g->call_cost > 0) {
		CLOCK->now = end, CLOCK->read_cost = g->read_cost;
		CLOCK->limit = g->reads_end < g->until ? g->reads_end : g->until;
	}
	__atomic_store_n(&SHARED->head, c->end - SHARED->ring, __ATOMIC_RELEASE);
	return true;
}

STUB bool vts_hand_over(long result) {
	SHARED->handover.result = result, SHARED->handover.pending = 1;
	return false;
}

INLINE uint8_t *extend(struct call *c, size_t size) {
	uint8_t *start = c->end;
	c->end += (size + 7) & ~7;
	return start;
}

// vts_add_status leaves it to be filled in if st is NULL.
STUB struct vts_status *vts_add_status(struct call *c, const struct stat *st) {
	struct vts_status *s = (struct vts_status *)extend(c, sizeof *s);
	c->record->flags |= VTS_HAS_STATUS;
	s->open_flags = 0, s->parent.device = s->parent.inode = 0, s->times[3].sec = s->times[3].nsec = 0;
	if (st) {
		s->id = id_of(st), s->mode = st->st_mode, s->size = st->st_size;
		s->times[0].sec = st->st_atim.tv_sec, s->times[0].nsec = st->st_atim.tv_nsec;
		s->times[1].sec = st->st_mtim.tv_sec, s->times[1].nsec = st->st_mtim.tv_nsec;
		s->times[2].sec = st->st_ctim.tv_sec, s->times[2].nsec = st->st_ctim.tv_nsec;
	}
	return s;
}

// vts_add_path returns its copy, which ends in a zero until data is added, or NULL if the path is none or too long.
STUB const char *vts_add_path(struct call *c, const char *path) {
	char *to = (char *)c->end;
	for (size_t i = 0; path && i < VTS_PATH_MAX; i++) {
		if (!(to[i] = path[i])) {
			c->record->path_length = i;
			return (char *)extend(c, i);
		}
	}
	return NULL;
}

STUB uint8_t *vts_add_data(struct call *c, size_t length) {
	c->record->data_length = length;
	return extend(c, length);
}
