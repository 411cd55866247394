// Sends and receives on an emulated UDP socket, as far as the supervisor has foretold them; see syscalls/vsocket_forecast.go.
#include "stub.h"

// foretold reports whether the call is a plain one, on the given descriptor, and ends while the forecast holds.
INLINE bool foretold(struct call *c, int64_t fd) {
	const uint64_t *a = c->args;
	bool has_flags = c->nr == __NR_sendto || c->nr == __NR_recvfrom;
	return (int)a[0] == fd && a[1] && a[2] <= VTS_ADDRESS_LIMIT && a[1] <= VTS_ADDRESS_LIMIT - a[2] &&
	       !(has_flags && (int)a[3] & ~(MSG_DONTWAIT | MSG_NOSIGNAL)) && vts_affords(c, 0, false) &&
	       CLOCK->now + GRANT->call_cost < SHARED->forecast.until;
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

STUB bool vts_send_datagram(struct call *c) {
	struct vts_room *room = &SHARED->forecast.room;
	uint64_t size = c->args[2];
	if (!permits(VTS_HAS_ROOM) || room->bytes <= 0 || size == 0 || size > room->largest || size > VTS_DATA_MAX) return false;
	if (!foretold(c, room->fd) || !goes_to(c, &room->peer)) return false;
	touch((const void *)c->args[1], size, false);
	copy(vts_add_data(c, size), (const void *)c->args[1], size);
	room->bytes -= size + room->overhead;
	return vts_commit(c, size);
}

// The supervisor writes the same bytes in the same order, so a fault on the way changes nothing that it would not.
STUB bool vts_receive_datagram(struct call *c) {
	const struct vts_datagram *next = &SHARED->forecast.next;
	const uint64_t *a = c->args;
	bool wants_sender = c->nr == __NR_recvfrom && a[4];
	if (!permits(VTS_HAS_DATAGRAM) || next->size > a[2] || next->size > sizeof next->data || !foretold(c, next->fd)) return false;
	if (wants_sender && (!a[5] || next->sender.length > sizeof next->sender.bytes)) return false;
	copy((void *)a[1], next->data, next->size);
	if (wants_sender) {
		int32_t room = *(volatile int32_t *)a[5];
		if (room < 0) return false;
		copy((void *)a[4], next->sender.bytes, (uint32_t)room < next->sender.length ? (uint32_t)room : next->sender.length);
		*(volatile uint32_t *)a[5] = next->sender.length;
	}
	GRANT->permits &= ~VTS_HAS_DATAGRAM;
	return vts_commit(c, next->size);
}
