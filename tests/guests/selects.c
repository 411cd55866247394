/* Where select and ppoll find their arguments, and what they do if one cannot be read or written. */
#include "guest.h"

#include <sys/select.h>

enum { PAGE = 4096 };

/* Three pages, of which the middle one has the given protection. Returns its start. */
static char *middle_page(int protection)
{
	char *pages = mmap(NULL, 3 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	CHECK(pages != MAP_FAILED);
	OK(mprotect(pages + PAGE, PAGE, protection));
	return pages + PAGE;
}

CASE(sets_may_lie_at_the_edges_of_a_hole)
{
	struct channel link = open_pipe();
	char *hole = middle_page(PROT_NONE);
	uint64_t *before = (uint64_t *)hole - 1, *after = (uint64_t *)(hole + PAGE);
	struct timeval limit = to_timeval(units(NEVER));

	*before = 1ul << link.reader, *after = 1ul << link.writer;
	CHECK_EQ(syscall(SYS_select, link.writer + 1, before, after, NULL, &limit), 1);
	CHECK_EQ(*before, 0);
	CHECK_EQ(*after, 1ul << link.writer);
	*before = 1ul << link.writer;
	FAILS(syscall(SYS_select, link.writer + 1, hole, before, NULL, NULL), EFAULT);
	FAILS(syscall(SYS_select, link.writer + 1, NULL, before, NULL, hole - 8), EFAULT);
}

CASE(neighbours_of_the_sets_are_left_alone)
{
	struct channel link = open_pipe();
	struct {
		uint64_t reading, gap, writing, other_gap;
		struct timespec limit;
	} a = {1ul << link.reader, 1, 1ul << link.writer, 2, to_timespec(units(NEVER))};

	CHECK_EQ(syscall(SYS_pselect6, link.writer + 1, &a.reading, &a.writing, NULL, &a.limit, NULL), 1);
	CHECK(a.reading == 0 && a.gap == 1 && a.writing == 1ul << link.writer && a.other_gap == 2);
	CHECK_LEFT(from_timespec(a.limit), NEVER, 0);
}

CASE(a_timeout_need_not_be_writable_but_a_set_must)
{
	struct channel link = open_pipe();
	uint64_t *page = (uint64_t *)middle_page(PROT_READ | PROT_WRITE), set = 1ul << link.writer | 1ul << link.reader;
	struct timespec *limit = (struct timespec *)(page + 1);
	struct pollfd asked = {link.writer, POLLOUT, 0};

	*page = set, *limit = to_timespec(units(NEVER));
	OK(mprotect(page, PAGE, PROT_READ));
	CHECK_EQ(syscall(SYS_pselect6, link.writer + 1, NULL, &set, NULL, limit, NULL), 1);
	CHECK_EQ(set, 1ul << link.writer);
	CHECK_EQ(syscall(SYS_ppoll, &asked, 1, limit, NULL, 8), 1);
	CHECK_EQ(asked.revents, POLLOUT);
	FAILS(syscall(SYS_pselect6, link.writer + 1, NULL, page, NULL, NULL, NULL), EFAULT);
}
