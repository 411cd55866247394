// What the stub and the supervisor share. Every process of a node has it at the same address.
#ifndef VTS_LAYOUT_H
#define VTS_LAYOUT_H

// The address suits the sanitizers, and a jump from a program that is not position-independent reaches it.
#define VTS_CODE 0x7f000000
#define VTS_CODE_SIZE 0x8000
#define VTS_TRAMPOLINES_SIZE 0x4000 // one such area follows the code
#define VTS_CLOCK (VTS_CODE + VTS_CODE_SIZE + VTS_TRAMPOLINES_SIZE)
#define VTS_SHARED (VTS_CLOCK + 0x1000)

// The stub's stack comes first in struct vts_shared, and the frame right above it.
#define VTS_STACK_SIZE 0x2000
#define VTS_FRAME (VTS_SHARED + VTS_STACK_SIZE)
#define VTS_FRAME_REGISTER(number) (VTS_FRAME + 8 * (number))
#define VTS_FRAME_FLAGS VTS_FRAME_REGISTER(16)
#define VTS_FRAME_REPORT VTS_FRAME_REGISTER(17)

#ifndef __ASSEMBLER__
#include <stdbool.h>
#include <stdint.h>

enum {
	VTS_TABLES = 16,        // of descriptors, at a time
	VTS_DESCRIPTORS = 2048, // in each
	VTS_INODES = 4096,
	VTS_INODE_BITS = 1 << 20,
	VTS_DEVICES = 48,
	VTS_MOUNTS = 16,
	VTS_FUTEX_BUCKETS = 1024,
	VTS_PATH_MAX = 4096,
	VTS_DATA_MAX = 32 << 10, // in one record
	VTS_CHUNK = 64 << 10,    // the most that one checksum of written data covers
	VTS_SHOWN = 32,          // bytes of a read that go in a trace
	VTS_RING_SIZE = 192 << 10,
	VTS_ARGUMENTS_MAX = 1024,
	VTS_DEPARTURES = 128, // these four bound a forecast
	VTS_DATAGRAMS = 64,
	VTS_WATCHED = 8,
	VTS_SLICES = 64,
	VTS_INBOX_SIZE = 96 << 10,
};

#define VTS_ADDRESS_LIMIT ((1ul << 47) - 4096) // tracee.AddressLimit

// The start of the clock page, as package vdso lays it out.
struct vts_clock {
	int64_t now, read_cost, limit, wall_offset;
	int64_t unused[6];
	int64_t wall_read;
};

// The guest's registers, by their numbers in the instruction encoding. The thread goes on at rcx.
struct vts_frame {
	uint64_t rax, rcx, rdx, rbx, rsp, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15, flags;
	uint64_t report; // if set, the stub ends with a trap in place of its jump back
};

// What the stub may do on this node, or for this thread.
enum {
	VTS_FILES = 1 << 0,   // take in descriptors of files and folders, and change them
	VTS_STAMPS = 1 << 1,  // the clock page has the time, so files can be given it
	VTS_SOCKETS = 1 << 2, // use sockets
	VTS_POLLS = 1 << 3,   // Linux alone knows what is ready
	VTS_INPUTS = 1 << 4,  // checksum and name a file at its first read, and list a folder
	VTS_RESULTS = 1 << 5, // a trace wants what was read
	VTS_WATCHES_HOST = 1 << 6,    // changes to the host's files are noted by path
	VTS_VIRTUAL_SOCKETS = 1 << 7, // a socket may be a placeholder
	VTS_COPIED = 1 << 8,          // inodes.Table.Copied
	VTS_OWN_TABLE = 1 << 15,      // the thread has its process's descriptors
	VTS_HAS_ROOM = 1 << 9,        // forecast.room holds
	VTS_HAS_INBOX = 1 << 10,      // forecast.inbox holds
	VTS_HAS_WAITS = 1 << 11,      // forecast.waits holds
};

// A grant lets the running thread make calls for as long as none of them could lead to a decision of the scheduler's.
struct vts_grant {
	int64_t calls;                  // that are left
	int64_t until;                  // each must end before this
	int64_t call_cost, read_cost;   // the second is that of the clock after a call
	int64_t free_bytes;             // that can be copied before each costs a nanosecond
	int64_t owed_bytes;             // that were copied before, and are charged with the next call
	int64_t polls, polls_in_a_row;  // fruitless calls that are left; that there are after a useful one
	int64_t reads_end, reads_span;  // when reads of the clock must trap; how long after a useful call that is
	int64_t pid;
	uint64_t last_path;             // a hash, or 0
	uint32_t last_call, idled, table, permits;
	uint32_t revoked; // the supervisor may set this while the thread runs
	uint32_t busy;    // the stub has a call in hand
};

// A handover is the result of a call that the stub has made and cannot finish. The thread is on its way to trap.
struct vts_handover {
	int64_t pending, result;
};

// A copy of the guest's memory, for the call that the stub has just declined.
struct vts_arguments {
	uint64_t at, length;
	uint8_t data[VTS_ARGUMENTS_MAX];
};

// A struct sockaddr, or with a length of 0, none.
struct vts_address {
	uint32_t length;
	uint8_t bytes[28];
};

// A sockets.Room. In this and the two below, next is the first entry that the stub has yet to use.
struct vts_room {
	int64_t fd, size, used, overhead, exact_until;
	uint64_t largest;
	struct vts_address peer;
	uint32_t next, count;
	struct vts_departure {
		int64_t at, cost;
	} departures[VTS_DEPARTURES];
};

// An Inbox.
struct vts_inbox {
	int64_t fd;
	uint32_t next, count;
	bool complete;
	struct vts_datagram {
		int64_t at;
		uint32_t offset, size;
		struct vts_address sender;
	} datagrams[VTS_DATAGRAMS];
	uint8_t data[VTS_INBOX_SIZE];
};

// Waits, and each Watched.
struct vts_waits {
	int64_t until, free_bytes;
	uint32_t next, count, watched_count;
	struct vts_watched {
		int32_t fd;
		int16_t asked, events;
		bool sends, receives;
	} watched[VTS_WATCHED];
	int64_t slices[VTS_SLICES];
};

// What emulated sockets will do with the calls that are handled before a time.
struct vts_forecast {
	int64_t until;
	struct vts_waits waits;
	struct vts_room room;
	struct vts_inbox inbox;
};

enum { VTS_UNKNOWN, VTS_OPAQUE, VTS_FILE, VTS_FOLDER, VTS_NULL, VTS_PIPE, VTS_SOCKET, VTS_EVENT, VTS_EPOLL };

enum {
	VTS_READS = 1 << 0,
	VTS_WRITES = 1 << 1,
	VTS_CLOSES = 1 << 2,   // the supervisor holds no copy
	VTS_LOCKS = 1 << 3,
	VTS_UNREAD = 1 << 4,   // its content has yet to go in the digest
	VTS_OUTPUT = 1 << 5,   // what is written leaves the sandbox
	VTS_SOLE = 1 << 6,     // no other table has this file
	VTS_LISTED = 1 << 7,   // size is the number of its entries
	VTS_MEMBER = 1 << 8,   // it can go in an epoll set unnoted
	VTS_POLLABLE = 1 << 9,
};

struct vts_id {
	uint64_t device, inode;
};

struct vts_descriptor {
	uint16_t kind, flags;
	uint32_t checked; // grant.idled, when it was last checked for changes
	struct vts_id id;
	int64_t size; // the most bytes that a read is charged for
};

struct vts_time {
	int64_t sec, nsec;
};

// An inodes.Entry. Those in use have VTS_PRESENT in their state.
enum { VTS_PRESENT = 1, VTS_CREATED = 2, VTS_EMPTIED = 4, VTS_SEEN = 8 };
enum { VTS_ACCESS = 1, VTS_MODIFY = 2, VTS_CHANGE = 4, VTS_BIRTH = 8 };

struct vts_inode {
	struct vts_id id;
	uint64_t number;
	uint8_t state, virtual_stamps, given_stamps;
	int64_t times[4];
	struct vts_time modify, change;
};

enum { VTS_HOST, VTS_KERNEL, VTS_OVERLAY };

// A device that is not the host's, or whose major number is 0.
struct vts_device {
	uint64_t real, seen;
	uint8_t origin;
	uint8_t plain;     // its files are known to hold data of their own
	uint8_t uncounted; // the sizes of its folders may have to be hidden
};

struct vts_mount {
	uint64_t real, seen, unique;
};

// The supervisor's inodes.Table, as far as it fits. Each entry that exists has its bit set, even if another has taken its slot.
struct vts_inode_table {
	int64_t start, began;
	uint64_t last_number;
	uint32_t device_count, mount_count; // the first is beyond VTS_DEVICES if they do not fit
	struct vts_device devices[VTS_DEVICES];
	struct vts_mount mounts[VTS_MOUNTS];
	struct vts_inode slots[VTS_INODES];
	uint8_t exists[VTS_INODE_BITS / 8];
};

// What Linux said of a file.
struct vts_status {
	struct vts_id id;
	uint32_t mode;
	uint32_t open_flags; // if the record adopts a descriptor
	int64_t size;
	struct vts_time times[4];
	struct vts_id parent;
};

enum {
	VTS_POLLED = 1 << 0,
	VTS_WALL_READ = 1 << 1, // since the call before
	VTS_HAS_STATUS = 1 << 2,
	VTS_ADOPTS = 1 << 3,    // the supervisor did not know the descriptor
	VTS_CREATES = 1 << 4,
	VTS_WAITED = 1 << 5,    // it blocked, and its end is when the thread was woken
};

// A record is a call that the stub has made. It is followed by a status if it has one, its path and its data, each padded to 8 bytes.
struct vts_record {
	uint16_t nr, flags;
	uint32_t path_length, data_length;
	uint32_t checksum;      // of what was written, or of the file at a first read
	uint32_t read_checksum; // with VTS_RESULTS
	uint32_t size;          // of the whole
	int64_t now, end;       // before and after the call
	int64_t result;
	uint64_t args[6];
};

struct vts_shared {
	uint8_t stack[VTS_STACK_SIZE];
	struct vts_frame frame;
	struct vts_grant grant;
	struct vts_handover handover;
	uint64_t head; // the end of the last complete record
	struct vts_arguments arguments;
	struct vts_forecast forecast;
	uint32_t futex_waiters[VTS_FUTEX_BUCKETS];
	_Alignas(8) uint8_t ring[VTS_RING_SIZE];
	_Alignas(8) uint8_t scratch[2 * VTS_CHUNK];
	struct vts_inode_table inodes;
	struct vts_descriptor tables[VTS_TABLES][VTS_DESCRIPTORS];
};

#endif
#endif
