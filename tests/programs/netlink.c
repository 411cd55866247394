// Writes out the kernel's lists of links, addresses and routes, byte for byte.
#include <linux/rtnetlink.h>
#include <sys/socket.h>
#include <unistd.h>

int main(void)
{
	static const int lists[] = {RTM_GETLINK, RTM_GETADDR, RTM_GETROUTE};
	static struct nlmsghdr reply[4096];
	int fd = socket(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE);

	for (unsigned i = 0; i < sizeof lists / sizeof *lists; i++) {
		struct {
			struct nlmsghdr header;
			struct ifinfomsg filter;
		} request = {.header = {.nlmsg_len = sizeof request, .nlmsg_type = lists[i], .nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP}};

		if (send(fd, &request, sizeof request, 0) < 0)
			return 1;
		for (int done = 0; !done;) {
			long size = recv(fd, reply, sizeof reply, 0);

			if (size <= 0 || reply->nlmsg_type == NLMSG_ERROR || write(1, reply, size) != size)
				return 1;
			for (struct nlmsghdr *m = reply; NLMSG_OK(m, size); m = NLMSG_NEXT(m, size))
				done = m->nlmsg_type == NLMSG_DONE;
		}
	}
	return 0;
}
