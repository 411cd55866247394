// Calls on emulated UDP sockets, as far as the supervisor has foretold them; see syscalls/vsocket_forecast.go.
#include "stub.h"

#define ROOM (&SHARED->forecast.room)
#define INBOX (&SHARED->forecast.inbox)
#define WAITS (&SHARED->forecast.waits)

enum { READABLE = POLLIN | POLLRDNORM, WRITABLE = POLLOUT | POLLWRNORM | POLLWRBAND };

// The time at which the supervisor would handle the call.
INLINE int64_t present(void) { return CLOCK->now + GRANT->call_cost; }

// is_foretold reports whether the call is a plain one, on the given descriptor, while the forecast holds.
INLINE bool is_foretold(struct call *c, int64_t fd) {
	const uint64_t *a = c->args;
	bool has_flags = c->nr == __NR_sendto || c->nr == __NR_recvfrom;
	return (int)a[0] == fd && a[1] && a[2] <= VTS_ADDRESS_LIMIT && a[1] <= VTS_ADDRESS_LIMIT - a[2] &&
	       !(has_flags && (int)a[3] & ~(MSG_DONTWAIT | MSG_NOSIGNAL)) && vts_affords(c, 0, false) && present() < SHARED->forecast.until;
}

INLINE bool goes_to(const struct call *c, const struct vts_address *peer) {
	const uint8_t *given = (const uint8_t *)c->args[4];
	uint32_t length = c->nr == __NR_sendto && given ? c->args[5] : 0;
	if (length != peer->length || length > sizeof peer->bytes) return false;
	for (uint32_t i = 0; i < length; i++) {
		if (given[i] != peer->bytes[i]) return false;
	}
	return true;
}

// backlog returns the most that can be in use of the send buffer now.
LOCAL int64_t backlog(void) {
	struct vts_room *room = ROOM;
	for (; room->next < room->count && room->next < VTS_DEPARTURES && room->departures[room->next].at <= present(); room->next++) {
		room->used -= room->departures[room->next].cost;
	}
	return room->used;
}

STUB bool vts_send_datagram(struct call *c) {
	uint64_t size = c->args[2];
	if (!permits(VTS_HAS_ROOM) || size == 0 || size > ROOM->largest || size > VTS_DATA_MAX) return false;
	if (!is_foretold(c, ROOM->fd) || !goes_to(c, &ROOM->peer) || backlog() >= ROOM->size) return false;
	copy(vts_add_data(c, size), (const void *)c->args[1], size);
	ROOM->used += size + ROOM->overhead;
	return vts_commit(c, size);
}

INLINE const struct vts_datagram *next_datagram(void) {
	return INBOX->next < INBOX->count && INBOX->next < VTS_DATAGRAMS ? &INBOX->datagrams[INBOX->next] : NULL;
}

// The supervisor writes the same bytes in the same order, so a fault on the way changes nothing that it would not.
STUB bool vts_receive_datagram(struct call *c) {
	if (!permits(VTS_HAS_INBOX)) return false;
	const struct vts_datagram *next = next_datagram();
	const uint64_t *a = c->args;
	bool wants_sender = c->nr == __NR_recvfrom && a[4];
	if (!next || next->at > present() || next->size > a[2] || !is_foretold(c, INBOX->fd)) return false;
	if ((uint64_t)next->offset + next->size > sizeof INBOX->data || next->sender.length > sizeof next->sender.bytes || (wants_sender && !a[5])) return false;
	copy((void *)a[1], INBOX->data + next->offset, next->size);
	if (wants_sender) {
		int32_t space = *(volatile int32_t *)a[5];
		if (space < 0) return false;
		copy((void *)a[4], next->sender.bytes, (uint32_t)space < next->sender.length ? (uint32_t)space : next->sender.length);
		*(volatile uint32_t *)a[5] = next->sender.length;
	}
	INBOX->next++;
	return vts_commit(c, next->size);
}

// readable_at and writable_at return when a socket first is so, which may be in the past. Either returns
// VTS_LATER if that is not within the forecast, and VTS_UNSURE if it cannot tell.
#define VTS_LATER INT64_MAX
#define VTS_UNSURE (-1)

INLINE int64_t readable_at(void) {
	const struct vts_datagram *next = next_datagram();
	return next ? next->at : INBOX->complete ? VTS_LATER : VTS_UNSURE;
}

// As awaitRoom in netem's datagrams.go.
LOCAL int64_t writable_at(void) {
	int64_t left = backlog(), at = 0;
	for (uint32_t i = ROOM->next; left >= ROOM->size / 2; i++) {
		if (i >= ROOM->count || i >= VTS_DEPARTURES) return VTS_UNSURE;
		left -= ROOM->departures[i].cost;
		if (at < ROOM->departures[i].at) at = ROOM->departures[i].at;
	}
	return at == 0 || at < ROOM->exact_until ? at : VTS_UNSURE;
}

// foresee finds when the first of the descriptors is ready, and the events that each has then. It returns false if it cannot tell.
LOCAL bool foresee(struct pollfd *fds, uint32_t count, int64_t *when) {
	int64_t readable[VTS_WATCHED], writable[VTS_WATCHED], first = VTS_LATER;
	for (uint32_t i = 0; i < count; i++) {
		const struct vts_watched *w = WAITS->watched, *end = w + (WAITS->watched_count < VTS_WATCHED ? WAITS->watched_count : VTS_WATCHED);
		while (w < end && w->fd != fds[i].fd) w++;
		if (w == end || fds[i].events & ~w->asked) return false;
		readable[i] = w->receives && fds[i].events & READABLE ? readable_at() : VTS_LATER;
		writable[i] = w->sends && fds[i].events & WRITABLE ? writable_at() : VTS_LATER;
		fds[i].revents = w->events & fds[i].events & ~(w->receives ? READABLE : 0) & ~(w->sends ? WRITABLE : 0);
		if (readable[i] == VTS_UNSURE || writable[i] == VTS_UNSURE) return false;
		if (fds[i].revents) first = 0;
		if (readable[i] < first) first = readable[i];
		if (writable[i] < first) first = writable[i];
	}
	*when = first = first > present() ? first : present();
	for (uint32_t i = 0; i < count; i++) {
		fds[i].revents |= fds[i].events & ((readable[i] <= first ? READABLE : 0) | (writable[i] <= first ? WRITABLE : 0));
	}
	return first < SHARED->forecast.until;
}

// await reports whether the stub can see a call through to the time at which one of the descriptors is ready. They go in its record.
LOCAL bool await(struct call *c, struct pollfd *fds, uint32_t count, int64_t deadline, int64_t *when) {
	if (GRANT->owed_bytes || !foresee(fds, count, when)) return false;
	bool waits = *when > present();
	if (waits && (*when >= deadline || *when >= WAITS->until || WAITS->next >= WAITS->count || WAITS->next >= VTS_SLICES)) return false;
	if (!vts_affords(c, 0, !waits && GRANT->last_call == c->nr)) return false;
	copy(vts_add_data(c, count * sizeof *fds), fds, count * sizeof *fds);
	return true;
}

// finish is vts_commit after await. A thread that has waited has a new timeslice, on a node that has been idle.
LOCAL bool finish(struct call *c, int64_t when, long ready) {
	if (when > present()) {
		int64_t slice_end = when + WAITS->slices[WAITS->next++ % VTS_SLICES];
		c->record->flags |= VTS_WAITED, c->woken = when;
		GRANT->until = slice_end < WAITS->until ? slice_end : WAITS->until;
		GRANT->free_bytes = WAITS->free_bytes, GRANT->idled++;
	}
	return vts_commit(c, ready);
}

STUB bool vts_poll_virtual(struct call *c) {
	struct pollfd *theirs = (struct pollfd *)c->args[0], ours[VTS_WATCHED];
	uint32_t count = c->args[1];
	int64_t milliseconds = (int)c->args[2], when;
	long ready = 0;
	if (!permits(VTS_HAS_WAITS) || !theirs || count == 0 || count > VTS_WATCHED) return false;
	copy(ours, theirs, count * sizeof *ours);
	touch(theirs, count * sizeof *ours, true);
	if (!await(c, ours, count, milliseconds < 0 ? VTS_LATER : present() + milliseconds * 1000000, &when)) return false;
	for (uint32_t i = 0; i < count; i++) theirs[i].revents = ours[i].revents, ready += ours[i].revents != 0;
	return finish(c, when, ready);
}

INLINE short event_of_set(int set) { return set == 0 ? POLLIN : set == 1 ? POLLOUT : POLLPRI; }

// select(2) and pselect6(2), with sets of one word and no signal mask.
STUB bool vts_select_virtual(struct call *c) {
	const uint64_t *a = c->args;
	struct vts_time *timeout = (struct vts_time *)a[4];
	const int64_t second = 1000000000, unit = c->nr == __NR_select ? 1000 : 1;
	struct pollfd ours[VTS_WATCHED];
	uint32_t limit = a[0], count = 0;
	int64_t deadline = VTS_LATER, when;
	long ready = 0;
	if (!permits(VTS_HAS_WAITS) || limit == 0 || limit > 64 || (c->nr == __NR_pselect6 && a[5] && *(const uint64_t *)a[5])) return false;
	if (timeout) {
		touch(timeout, sizeof *timeout, true);
		if ((uint64_t)timeout->sec > INT32_MAX || (uint64_t)timeout->nsec >= (uint64_t)(second / unit)) return false;
		deadline = present() + timeout->sec * second + timeout->nsec * unit;
	}
	if (c->nr == __NR_pselect6 && a[5]) touch((const void *)a[5], 2 * sizeof(uint64_t), false);
	for (int set = 0; set < 3; set++) {
		if (a[1 + set]) touch((const void *)a[1 + set], sizeof(uint64_t), true);
	}
	for (uint32_t fd = 0; fd < limit; fd++) {
		short events = 0;
		for (int set = 0; set < 3; set++) {
			if (a[1 + set] && *(const uint64_t *)a[1 + set] >> fd & 1) events |= event_of_set(set);
		}
		if (!events) continue;
		if (count == VTS_WATCHED) return false;
		ours[count].fd = fd, ours[count++].events = events;
	}
	if (!await(c, ours, count, deadline, &when)) return false;
	for (int set = 0; set < 3; set++) {
		uint64_t word = 0;
		for (uint32_t i = 0; i < count; i++) {
			if (ours[i].revents & event_of_set(set)) word |= 1ul << ours[i].fd, ready++;
		}
		if (a[1 + set]) *(uint64_t *)a[1 + set] = word;
	}
	if (timeout) timeout->sec = (deadline - when) / second, timeout->nsec = (deadline - when) % second / unit;
	return finish(c, when, ready);
}
