/* UDP and ping sockets, and the list of interfaces. */
#include "net.h"

#include <ifaddrs.h>
#include <net/if.h>
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>

static int udp_socket(int family)
{
	return OK(socket(family, SOCK_DGRAM, 0));
}

static long send_to(int fd, const void *data, size_t size, struct endpoint to)
{
	return sendto(fd, data, size, 0, &to.address.any, to.length);
}

/* Receives a datagram of one byte, and returns where it came from. */
static struct endpoint next_sender(int fd)
{
	struct endpoint from = {.fd = -1, .length = sizeof from.address};
	char bytes[2];

	await_bit(fd, POLLIN);
	CHECK_EQ(recvfrom(fd, bytes, sizeof bytes, 0, &from.address.any, &from.length), 1);
	return from;
}

/* Receives a datagram of one byte for the sake of its control messages. */
static void receive_message(int fd, struct message *m)
{
	static char byte;

	prepare_message(m, &byte, 1);
	CHECK_EQ(recvmsg(fd, &m->header, 0), 1);
	CHECK_EQ(m->header.msg_flags, 0);
}

/* A socket that is connected to itself holds a port, and refuses everyone else. */
static struct endpoint closed_port(int family)
{
	struct endpoint e = bind_socket(family, SOCK_DGRAM);

	OK(connect_to(e.fd, e));
	return e;
}

IP_CASE(request_and_reply)
{
	struct endpoint server = bind_socket(family, SOCK_DGRAM);
	int client = udp_socket(family);

	CHECK_EQ(poll_bits(client), POLLOUT);
	CHECK_EQ(send_to(client, "x", 1, server), 1);
	struct endpoint from = next_sender(server.fd);
	CHECK(same_address(from, address_of(loopback(family), port_of(from))));
	CHECK(same_address(local_name(client), address_of(wildcard(family), port_of(from))));
	CHECK_EQ(send_to(server.fd, "x", 1, from), 1);
	await_bit(client, POLLIN);
	CHECK_EQ(poll_bits(client), POLLIN | POLLOUT);
	CHECK(same_address(next_sender(client), server));
}

IP_CASE(socket_says_what_it_is)
{
	struct endpoint e = bind_socket(family, SOCK_DGRAM);

	CHECK_EQ(get_option(e.fd, SOL_SOCKET, SO_TYPE), SOCK_DGRAM);
	CHECK_EQ(get_option(e.fd, SOL_SOCKET, SO_DOMAIN), family);
	CHECK_EQ(get_option(e.fd, SOL_SOCKET, SO_PROTOCOL), IPPROTO_UDP);
	FAILS(listen(e.fd, 1), EOPNOTSUPP);
	FAILS(setsockopt(e.fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)), ENOPROTOOPT);
	FAILS(bind_to(udp_socket(family), e), EADDRINUSE);
	FAILS(write(e.fd, "x", 1), EDESTADDRREQ);
}

IP_CASE(connect_picks_one_peer)
{
	struct endpoint peer = bind_socket(family, SOCK_DGRAM);
	struct endpoint stranger = bind_socket(family, SOCK_DGRAM);
	int fd = dial(&peer, SOCK_DGRAM);
	struct endpoint self = local_name(fd);

	CHECK(same_address(self, address_of(loopback(family), port_of(self))));
	CHECK(same_address(peer_name(fd), peer));
	CHECK_EQ(send_to(stranger.fd, "xx", 2, self), 2);
	CHECK_EQ(send_to(peer.fd, "x", 1, self), 1);
	CHECK(same_address(next_sender(fd), peer));

	CHECK_EQ(send_to(fd, "x", 1, stranger), 1);
	CHECK(same_address(next_sender(stranger.fd), self));
	OK(connect_to(fd, stranger));
	put_byte(fd);
	CHECK(same_address(next_sender(stranger.fd), self));
}

/* getaddrinfo does this to learn the source address for each of its results. */
IP_CASE(unspec_dissolves_the_connection)
{
	struct endpoint peer = bind_socket(family, SOCK_DGRAM);
	struct endpoint stranger = bind_socket(family, SOCK_DGRAM);
	struct sockaddr none = {.sa_family = AF_UNSPEC};
	int fd = dial(&peer, SOCK_DGRAM);

	OK(connect(fd, &none, sizeof none));
	FAILS(getpeername(fd, &none, &(socklen_t){sizeof none}), ENOTCONN);
	FAILS(write(fd, "x", 1), EDESTADDRREQ);
	CHECK_EQ(send_to(fd, "x", 1, peer), 1);
	CHECK_EQ(send_to(stranger.fd, "x", 1, next_sender(peer.fd)), 1);
	CHECK(same_address(next_sender(fd), stranger));
}

CASE(dual_stack_maps_ipv4)
{
	require_ipv6();
	struct endpoint client = bind_socket(AF_INET, SOCK_DGRAM);
	int server = udp_socket(AF_INET6);

	set_option(server, IPPROTO_IPV6, IPV6_V6ONLY, 0);
	OK(bind_to(server, address_of("::", 0)));
	struct endpoint target = address_of("127.0.0.1", port_of(local_name(server)));
	CHECK_EQ(send_to(client.fd, "x", 1, target), 1);
	struct endpoint from = next_sender(server);
	CHECK(same_address(from, address_of("::ffff:127.0.0.1", port_of(client))));
	CHECK_EQ(send_to(server, "x", 1, from), 1);
	CHECK(same_address(next_sender(client.fd), target));
}

static void provoke_refusal(int fd)
{
	put_byte(fd);
	await_bit(fd, POLLERR);
	CHECK_EQ(poll_bits(fd), POLLOUT | POLLERR);
}

IP_CASE(refusal_is_reported_once)
{
	struct endpoint closed = closed_port(family);
	int fd = dial(&closed, SOCK_DGRAM);
	char byte;

	provoke_refusal(fd);
	FAILS(recv(fd, &byte, 1, MSG_DONTWAIT), ECONNREFUSED);
	FAILS(recv(fd, &byte, 1, MSG_DONTWAIT), EAGAIN);
	provoke_refusal(fd);
	FAILS(write(fd, "x", 1), ECONNREFUSED);
	provoke_refusal(fd);
	CHECK_EQ(take_error(fd), ECONNREFUSED);
	CHECK_EQ(poll_bits(fd), POLLOUT);
	later(put_byte, fd);
	FAILS(read(fd, &byte, 1), ECONNREFUSED);
}

IP_CASE(unconnected_socket_hears_no_refusal)
{
	int fd = udp_socket(family);

	CHECK_EQ(send_to(fd, "x", 1, closed_port(family)), 1);
	CHECK_EQ(await_events(fd, POLLIN, units_ms(1)), 0);
	CHECK_EQ(take_error(fd), 0);
}

CASE(short_buffer_drops_the_rest)
{
	struct channel link = open_udp(AF_INET);
	struct message m;
	char bytes[9] = "";

	CHECK_EQ(writev(link.writer, (struct iovec[]){{"abc", 3}, {"def", 3}}, 2), 6);
	CHECK_EQ(recv(link.reader, NULL, 0, MSG_PEEK | MSG_TRUNC), 6);
	CHECK_EQ(read(link.reader, bytes, 4), 4);
	CHECK(strcmp(bytes, "abcd") == 0);

	CHECK_EQ(write(link.writer, "ghijk", 5), 5);
	prepare_message(&m, bytes, 2);
	CHECK_EQ(recvmsg(link.reader, &m.header, MSG_PEEK), 2);
	CHECK_EQ(m.header.msg_flags, MSG_TRUNC);
	CHECK_EQ(m.header.msg_controllen, 0);
	CHECK_EQ(recv(link.reader, bytes, 3, MSG_TRUNC), 5);
	CHECK(strcmp(bytes, "ghid") == 0);
	CHECK_EQ(poll_bits(link.reader), POLLOUT);
}

CASE(fionread_sizes_the_next_datagram)
{
	struct channel link = open_udp(AF_INET);
	int sizes[] = {3, 0, 5};
	char bytes[9];

	CHECK_EQ(unread_bytes(link.reader), 0);
	for (int i = 0; i < COUNT(sizes); i++)
		CHECK_EQ(write(link.writer, "abcde", sizes[i]), sizes[i]);
	for (int i = 0; i < COUNT(sizes); i++) {
		await_bit(link.reader, POLLIN);
		CHECK_EQ(unread_bytes(link.reader), sizes[i]);
		/* Unlike recv, an empty read takes no datagram. */
		CHECK_EQ(read(link.reader, bytes, 0), 0);
		CHECK_EQ(read(link.reader, bytes, sizeof bytes), sizes[i]);
	}
}

IP_CASE(largest_datagram)
{
	/* IPv4's length field counts its own header, and IPv6's does not. */
	int largest = 65535 - 8 - (family == AF_INET ? 20 : 0);
	struct channel link = open_udp(family);
	char *data = make_pattern(largest + 1);
	static char got[1 << 16];

	FAILS(write(link.writer, data, largest + 1), EMSGSIZE);
	CHECK_EQ(write(link.writer, data, largest), largest);
	CHECK_EQ(read(link.reader, got, sizeof got), largest);
	CHECK(memcmp(got, data, largest) == 0);
}

CASE(full_receiver_drops_and_never_blocks_the_sender)
{
	enum { SENT = 200 };
	struct channel link = open_udp(AF_INET);
	char block[1000] = "";
	int received = 0;

	set_option(link.reader, SOL_SOCKET, SO_RCVBUF, 16 << 10);
	for (int i = 0; i < SENT; i++)
		CHECK_EQ(write(link.writer, block, sizeof block), sizeof block);
	await_bit(link.reader, POLLIN);
	while (recv(link.reader, block, sizeof block, MSG_DONTWAIT) > 0)
		received++;
	CHECK_RANGE(received, 1, SENT - 1);
}

IP_CASE(batches)
{
	struct endpoint server = bind_socket(family, SOCK_DGRAM);
	struct endpoint client = bind_socket(family, SOCK_DGRAM);
	struct iovec texts[] = {{"a", 1}, {"", 0}, {"bcdef", 5}};
	struct mmsghdr out[3];
	struct mmsghdr in[4];
	struct endpoint from[4];
	struct iovec rooms[4];
	char bytes[4][4];

	for (int i = 0; i < COUNT(out); i++)
		out[i] = (struct mmsghdr){{&server.address, server.length, &texts[i], 1, NULL, 0, 0}, 99};
	for (int i = 0; i < COUNT(in); i++) {
		rooms[i] = (struct iovec){bytes[i], sizeof bytes[i]};
		in[i] = (struct mmsghdr){{&from[i].address, sizeof from[i].address, &rooms[i], 1, NULL, 0, 0}, 99};
	}
	FAILS(recvmmsg(server.fd, in, COUNT(in), MSG_DONTWAIT, NULL), EAGAIN);
	CHECK_EQ(sendmmsg(client.fd, out, COUNT(out), 0), COUNT(out));
	for (int done = 0; done < COUNT(out);)
		done += OK(recvmmsg(server.fd, in + done, COUNT(in) - done, MSG_WAITFORONE, NULL));
	for (int i = 0; i < COUNT(out); i++) {
		bool cut = texts[i].iov_len > sizeof bytes[i];

		CHECK_EQ(out[i].msg_len, texts[i].iov_len);
		CHECK_EQ(in[i].msg_len, cut ? sizeof bytes[i] : texts[i].iov_len);
		CHECK_EQ(in[i].msg_hdr.msg_flags, cut ? MSG_TRUNC : 0);
		CHECK(memcmp(bytes[i], texts[i].iov_base, in[i].msg_len) == 0);
		from[i].length = in[i].msg_hdr.msg_namelen;
		CHECK(same_address(from[i], client));
	}
	CHECK_EQ(in[3].msg_len, 99);

	/* An error shows only if it hits the first message. */
	out[1].msg_hdr.msg_name = NULL;
	CHECK_EQ(sendmmsg(client.fd, out, 3, 0), 1);
	FAILS(sendmmsg(client.fd, out + 1, 2, 0), EDESTADDRREQ);
}

static void send_with_control(int fd, struct endpoint to, int level, int type, const void *value, size_t size)
{
	struct message m;

	prepare_message(&m, "x", 1);
	set_control(&m, level, type, value, size);
	m.header.msg_name = &to.address;
	m.header.msg_namelen = to.length;
	CHECK_EQ(sendmsg(fd, &m.header, 0), 1);
}

/* A server on the wildcard address must answer from the address that was asked. */
CASE(packet_info_v4)
{
	struct endpoint client = bind_socket(AF_INET, SOCK_DGRAM);
	int server = udp_socket(AF_INET);
	struct in_pktinfo info;
	struct message m;

	set_option(server, IPPROTO_IP, IP_PKTINFO, 1);
	OK(bind_to(server, address_of("0.0.0.0", 0)));
	struct endpoint asked = address_of("127.0.0.9", port_of(local_name(server)));
	CHECK_EQ(send_to(client.fd, "x", 1, asked), 1);
	receive_message(server, &m);
	get_control(&m, IPPROTO_IP, IP_PKTINFO, &info, sizeof info);
	CHECK_EQ(info.ipi_ifindex, if_nametoindex("lo"));
	CHECK_EQ(info.ipi_addr.s_addr, asked.address.v4.sin_addr.s_addr);
	CHECK_EQ(info.ipi_spec_dst.s_addr, asked.address.v4.sin_addr.s_addr);
	send_with_control(server, client, IPPROTO_IP, IP_PKTINFO, &info, sizeof info);
	CHECK(same_address(next_sender(client.fd), EMULATED_SOCKETS ? address_of("127.0.0.1", port_of(asked)) : asked));
}

CASE(packet_info_v6)
{
	struct endpoint client = bind_socket(AF_INET6, SOCK_DGRAM);
	int server = udp_socket(AF_INET6);
	struct in6_pktinfo info;
	struct message m;

	set_option(server, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
	OK(bind_to(server, address_of("::", 0)));
	struct endpoint asked = address_of("::1", port_of(local_name(server)));
	CHECK_EQ(send_to(client.fd, "x", 1, asked), 1);
	receive_message(server, &m);
	get_control(&m, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof info);
	CHECK_EQ(info.ipi6_ifindex, if_nametoindex("lo"));
	CHECK(IN6_IS_ADDR_LOOPBACK(&info.ipi6_addr));
	send_with_control(server, client, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof info);
	CHECK(same_address(next_sender(client.fd), asked));
}

/* A field of the IP header, which a socket option sets for all datagrams and a control message for one. */
struct header_field {
	int level;
	int set_option;
	int receive_option;
	int control_type;
	size_t received_size;
};

static void check_field(int family, struct header_field field)
{
	struct channel link = open_udp(family);
	struct message m;
	int value = 0;

	set_option(link.reader, field.level, field.receive_option, 1);
	set_option(link.writer, field.level, field.set_option, 32);
	send_with_control(link.writer, local_name(link.reader), field.level, field.control_type, &(int){8}, sizeof(int));
	receive_message(link.reader, &m);
	get_control(&m, field.level, field.control_type, &value, field.received_size);
	CHECK_EQ(value, 8);
	put_byte(link.writer);
	receive_message(link.reader, &m);
	get_control(&m, field.level, field.control_type, &value, field.received_size);
	CHECK_EQ(value, 32);
}

IP_CASE(hop_limit)
{
	struct header_field v4 = {IPPROTO_IP, IP_TTL, IP_RECVTTL, IP_TTL, sizeof(int)};
	struct header_field v6 = {IPPROTO_IPV6, IPV6_UNICAST_HOPS, IPV6_RECVHOPLIMIT, IPV6_HOPLIMIT, sizeof(int)};

	check_field(family, family == AF_INET ? v4 : v6);
}

IP_CASE(traffic_class)
{
	struct header_field v4 = {IPPROTO_IP, IP_TOS, IP_RECVTOS, IP_TOS, 1};
	struct header_field v6 = {IPPROTO_IPV6, IPV6_TCLASS, IPV6_RECVTCLASS, IPV6_TCLASS, sizeof(int)};

	check_field(family, family == AF_INET ? v4 : v6);
}

static nanos receive_stamp(int fd, int option)
{
	struct timespec fine;
	struct timeval coarse;
	struct message m;

	receive_message(fd, &m);
	if (option == SO_TIMESTAMPNS) {
		get_control(&m, SOL_SOCKET, SCM_TIMESTAMPNS, &fine, sizeof fine);
		return from_timespec(fine);
	}
	get_control(&m, SOL_SOCKET, SCM_TIMESTAMP, &coarse, sizeof coarse);
	return from_timeval(coarse);
}

static void check_stamp(int option)
{
	struct channel link = open_udp(AF_INET);

	set_option(link.reader, SOL_SOCKET, option, 1);
	CHECK_EQ(get_option(link.reader, SOL_SOCKET, option), 1);
	nap(1);
	nanos sent = read_clock(CLOCK_REALTIME);
	put_byte(link.writer);
	nanos stamp = receive_stamp(link.reader, option);
	CHECK_RANGE(stamp, sent - MICROSECOND, read_clock(CLOCK_REALTIME));
}

CASE(timestamp)
{
	check_stamp(SO_TIMESTAMP);
}

CASE(timestamp_in_nanoseconds)
{
	check_stamp(SO_TIMESTAMPNS);
}

CASE(control_messages_are_cut_to_fit)
{
	struct channel link = open_udp(AF_INET);
	size_t rooms[] = {0, CMSG_LEN(4), CMSG_SPACE(sizeof(struct in_pktinfo))};
	struct message m;
	char byte;

	set_option(link.reader, IPPROTO_IP, IP_PKTINFO, 1);
	set_option(link.reader, IPPROTO_IP, IP_RECVTTL, 1);
	for (int i = 0; i < COUNT(rooms); i++) {
		put_byte(link.writer);
		prepare_message(&m, &byte, 1);
		m.header.msg_controllen = rooms[i];
		m.control[rooms[i]] = '?';
		CHECK_EQ(recvmsg(link.reader, &m.header, 0), 1);
		CHECK_EQ(m.header.msg_flags, MSG_CTRUNC);
		CHECK_EQ(m.header.msg_controllen, rooms[i]);
		CHECK_EQ(m.control[rooms[i]], '?');
	}
}

IP_CASE(ping)
{
	bool v4 = family == AF_INET;
	int fd = socket(family, SOCK_DGRAM, v4 ? IPPROTO_ICMP : IPPROTO_ICMPV6);
	struct endpoint target = address_of(loopback(family), 0);
	struct endpoint from = {.length = sizeof from.address};
	/* An echo has the same layout in both versions of ICMP. */
	struct {
		struct icmphdr header;
		char text[8];
	} reply, request = {{.type = v4 ? ICMP_ECHO : ICMP6_ECHO_REQUEST, .un.echo.sequence = htons(7)}, "payload"};

	if (fd < 0 && errno == EACCES)
		skip("net.ipv4.ping_group_range forbids ping sockets");
	CHECK_EQ(send_to(OK(fd), &request, sizeof request, target), sizeof request);
	await_bit(fd, POLLIN);
	CHECK_EQ(recvfrom(fd, &reply, sizeof reply, MSG_TRUNC, &from.address.any, &from.length), sizeof reply);
	CHECK(same_address(from, target));
	CHECK_EQ(reply.header.type, v4 ? ICMP_ECHOREPLY : ICMP6_ECHO_REPLY);
	CHECK_EQ(ntohs(reply.header.un.echo.id), port_of(local_name(fd)));
	CHECK_EQ(ntohs(reply.header.un.echo.sequence), 7);
	CHECK(strcmp(reply.text, "payload") == 0);
	FAILS(send_to(fd, &reply, sizeof reply, target), EINVAL);
}

static bool is_address(const struct sockaddr *address, const char *host)
{
	struct endpoint want = address_of(host, 0);

	return address != NULL && address->sa_family == want.address.any.sa_family &&
	       memcmp(address, &want.address, want.length) == 0;
}

IP_CASE(getifaddrs_lists_loopback)
{
	const char *mask = family == AF_INET ? "255.0.0.0" : "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff";
	struct ifaddrs *entry;

	OK(getifaddrs(&entry));
	while (entry != NULL && !is_address(entry->ifa_addr, loopback(family)))
		entry = entry->ifa_next;
	CHECK(entry != NULL);
	CHECK(strcmp(entry->ifa_name, "lo") == 0);
	CHECK_EQ(entry->ifa_flags & (IFF_UP | IFF_LOOPBACK), IFF_UP | IFF_LOOPBACK);
	CHECK(is_address(entry->ifa_netmask, mask));
}

CASE(interface_names_and_indexes)
{
	char name[IF_NAMESIZE];

	CHECK_EQ(if_nametoindex("lo"), 1);
	CHECK(if_indextoname(1, name) != NULL && strcmp(name, "lo") == 0);
	CHECK(if_nametoindex("absent0") == 0 && errno == ENODEV);
}

CASE(ioctls_describe_loopback)
{
	int fd = udp_socket(AF_INET);
	struct ifconf list = {0};

	/* Without a buffer, the call says how much room it needs. */
	OK(ioctl(fd, SIOCGIFCONF, &list));
	CHECK(list.ifc_len > 0 && list.ifc_len % sizeof(struct ifreq) == 0);
	list.ifc_buf = calloc(1, list.ifc_len);
	OK(ioctl(fd, SIOCGIFCONF, &list));
	struct ifreq *lo = &list.ifc_req[0];
	CHECK(strcmp(lo->ifr_name, "lo") == 0);
	CHECK(is_address(&lo->ifr_addr, "127.0.0.1"));
	OK(ioctl(fd, SIOCGIFFLAGS, lo));
	CHECK_EQ(lo->ifr_flags & (IFF_UP | IFF_LOOPBACK), IFF_UP | IFF_LOOPBACK);
	OK(ioctl(fd, SIOCGIFNETMASK, lo));
	CHECK(is_address(&lo->ifr_netmask, "255.0.0.0"));
	OK(ioctl(fd, SIOCGIFMTU, lo));
	CHECK_RANGE(lo->ifr_mtu, 1280, 65536);
}

CASE(a_signal_that_the_mask_lets_in_ends_a_wait)
{
	int fd = bind_socket(AF_INET, SOCK_DGRAM).fd;
	struct pollfd asked = {.fd = OK(socket(AF_INET, SOCK_STREAM, 0)), .events = POLLIN};
	fd_set readable;
	sigset_t none = signal_set(0);

	count_signal(SIGUSR1, 0);
	block_signal(SIGUSR1);
	OK(listen(asked.fd, 1));

	raise(SIGUSR1);
	FAILS(ppoll(&asked, 1, NULL, &none), EINTR);
	CHECK(asked.fd > fd);
	CHECK_EQ(asked.events, POLLIN);

	FD_ZERO(&readable);
	FD_SET(fd, &readable);
	FD_SET(asked.fd, &readable);
	raise(SIGUSR1);
	FAILS(pselect(asked.fd + 1, &readable, NULL, NULL, NULL, &none), EINTR);
	CHECK(FD_ISSET(fd, &readable) && FD_ISSET(asked.fd, &readable));
}
