// The shared file begins with two pages: the ELF image, then the clock page.
// The first two values are those of package library.
#define VTS_PAGE_SIZE 4096
#define VTS_CODE_OFFSET 2048

// The image ends with a list of what else each process maps from the file. An item is the address, size, protection,
// flags and offset, in 8 bytes each, and one of size 0 ends the list.
#define VTS_MAPPINGS_OFFSET 3840
#define VTS_MAPPING_SIZE 40

// The clock page's fields, which package fastpath has too. Times are in nanoseconds. A read gives
//   NOW + (what SOURCE reads - BASE) * RATE >> VTS_RATE_BITS.
#define VTS_NOW 0     // monotonic time; each read adds VTS_COST
#define VTS_COST 8
#define VTS_LIMIT 16  // a read that reaches this makes the real call
#define VTS_WALL 24   // wall time less monotonic time
#define VTS_SOURCE 32 // 0 for none, a clock id of the host's, or VTS_FROM_COUNT
#define VTS_BASE 40
#define VTS_RATE 48
#define VTS_SERIAL 56      // changes with the others, so that a read which was interrupted can start again
#define VTS_COUNT 64       // instructions, as counted by the emulator's plugin
#define VTS_COUNT_LIMIT 72 // at which that calls the supervisor
#define VTS_WALL_READ 80   // set by each read of the wall clock

#define VTS_FROM_COUNT -1
#define VTS_RATE_BITS 40

// With this as a third argument, clock_gettime is not trapped.
#define VTS_HOST_CLOCK_MARK 0x76747362
