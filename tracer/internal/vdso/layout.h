// The shared file has two pages: the ELF image, then the clock page.
#define VTS_PAGE_SIZE 4096
#define VTS_CODE_OFFSET 1024

// The clock page's fields, in nanoseconds.
#define VTS_NOW 0    // monotonic time; each read adds VTS_COST
#define VTS_COST 8
#define VTS_LIMIT 16 // a read that reaches this makes the real call
#define VTS_WALL 24  // wall time less monotonic time
