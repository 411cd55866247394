// Calls that could wait or wake, where they do neither.
#include "stub.h"

enum { MOST_POLLED = 256 };

// As foundReady in syscalls/poll.go.
INLINE bool asks_again(const struct call *c) { return GRANT->last_call == c->nr; }

INLINE bool is_epoll(uint64_t fd) {
	const struct vts_descriptor *d = descriptor(fd);
	return d && d->kind == VTS_EPOLL && permits(VTS_POLLS);
}

// Go tries every file that it opens in its epoll set.
STUB bool vts_epoll_ctl(struct call *c) {
	struct vts_descriptor *known = descriptor(c->args[2]);
	struct stat st;
	if (!is_epoll(c->args[0]) || !known || !vts_affords(c, 0, false)) return false;
	struct vts_descriptor member = *known;
	if ((member.kind == VTS_UNKNOWN && !vts_adopt(c, c->args[2], &member, &st)) || !(member.flags & VTS_MEMBER)) return false;
	*known = member;
	return vts_commit(c, as_it_is(c));
}

STUB bool vts_epoll_wait(struct call *c) {
	if (!is_epoll(c->args[0]) || (c->nr == __NR_epoll_pwait && c->args[4]) || !vts_affords(c, 0, asks_again(c))) return false;
	long ready = linux4(epoll_wait, c->args[0], c->args[1], c->args[2], 0);
	return (ready > 0 || (ready == 0 && (int)c->args[3] == 0 && vts_affords(c, 0, true))) && vts_commit(c, ready);
}

// poll(2), and ppoll(2) with no signal mask. No time passes, so all of the timeout is left.
STUB bool vts_poll(struct call *c) {
	const struct vts_time *timeout = (const struct vts_time *)c->args[2];
	if (c->nr == __NR_ppoll && (c->args[3] || (timeout && ((uint64_t)timeout->sec > INT32_MAX || (uint64_t)timeout->nsec >= 1000000000)))) return false;
	bool waits = c->nr == __NR_poll ? (int)c->args[2] != 0 : !timeout || timeout->sec || timeout->nsec;
	struct pollfd *theirs = (struct pollfd *)c->args[0], *ours = (struct pollfd *)SHARED->scratch;
	uint32_t count = c->args[1];
	if (!theirs || count == 0 || count > MOST_POLLED || !permits(VTS_POLLS) || !vts_affords(c, 0, asks_again(c))) return false;
	for (uint32_t i = 0; i < count; i++) {
		ours[i] = theirs[i];
		const struct vts_descriptor *d = descriptor(ours[i].fd);
		if (ours[i].fd >= 0 && !(d && d->flags & VTS_POLLABLE)) return false;
	}
	touch(theirs, count * sizeof *theirs, true);
	long ready = linux4(poll, ours, count, 0, 0);
	if (ready < 0 || (ready == 0 && (waits || !vts_affords(c, 0, true)))) return false;
	for (uint32_t i = 0; i < count; i++) theirs[i].revents = ours[i].revents;
	return vts_commit(c, ready);
}

// futex(2), to wake a private word that nobody waits on. The bucket is that of Memory.CountWaiter.
STUB bool vts_futex(struct call *c) {
	uint64_t word = c->args[0];
	if ((int)c->args[1] != FUTEX_WAKE_PRIVATE || word % 4 != 0 || SHARED->futex_waiters[word / 4 % VTS_FUTEX_BUCKETS] != 0) return false;
	return vts_affords(c, 0, false) && vts_commit(c, 0);
}
