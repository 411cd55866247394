/*
 * datagrams PEER SEED STEPS: makes random calls on UDP sockets, and prints all that it sees. PEER does the same.
 *
 * The seed also chooses the address family, and whether there is a second thread and a timer's signal.
 */
#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

enum { CONNECTED, UNCONNECTED, REFUSED, LOCAL, SOCKETS };
enum { FIRST_PORT = 7000, CLOSED_PORT = 9, BUFFER = 20 << 10, PAGE = 4096 };

static int side, family, sockets[SOCKETS], edges;
static struct sockaddr_storage peers[SOCKETS];
static socklen_t address_size;
static long steps;

static __thread uint64_t state;
static __thread char *buffer; /* a page that cannot be used follows it */

static unsigned below(unsigned bound)
{
	state = state * 6364136223846793005u + 1442695040888963407u;
	return (state >> 33) % bound;
}

static void show(const char *what, int which, long result, const void *data, size_t size)
{
	int error = result < 0 ? errno : 0;
	uint32_t sum = 0;
	struct timespec now;

	for (size_t i = 0; i < size; i++)
		sum = sum * 31 + ((const uint8_t *)data)[i];
	clock_gettime(CLOCK_MONOTONIC, &now);
	printf("%ld.%09ld %s %d = %ld, errno %d, sum %x\n", (long)now.tv_sec, now.tv_nsec, what, which, result, error, sum);
}

static struct sockaddr_storage resolve(const char *host, int port)
{
	struct addrinfo hints = {.ai_family = family, .ai_socktype = SOCK_DGRAM}, *found;
	struct sockaddr_storage address = {0};
	char service[8];

	snprintf(service, sizeof service, "%d", port);
	if (getaddrinfo(host, service, &hints, &found) != 0)
		errx(1, "cannot resolve %s", host);
	memcpy(&address, found->ai_addr, address_size = found->ai_addrlen);
	freeaddrinfo(found);
	return address;
}

static void open_socket(int which)
{
	struct sockaddr_storage own = resolve(family == AF_INET ? "0.0.0.0" : "::", FIRST_PORT + which);
	struct timeval patience = {0, 300};
	int fd = sockets[which] = socket(family, SOCK_DGRAM, 0), small = 8 << 10;

	setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &small, sizeof small);
	show("bind", which, bind(fd, (struct sockaddr *)&own, address_size), NULL, 0); /* the other thread may have used it first */
	if (which != UNCONNECTED)
		connect(fd, (struct sockaddr *)&peers[which], address_size);
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
	setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &small, sizeof small);
	epoll_ctl(edges, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN | EPOLLOUT | EPOLLET, {.u64 = which}});
}

/* The usual place for size bytes, and now and then one that runs into the bad page. */
static char *place_for(size_t size) { return below(60) ? buffer : buffer + BUFFER - size / 2; }

static void send_some(int which)
{
	size_t usual = (size_t[]){1, 100, 1200, 3000}[below(4)];
	int flags = below(2) ? MSG_DONTWAIT : 0, plain = below(2);

	for (int left = 1 + below(16); left > 0; left--) {
		size_t size = below(12) ? usual : below(2) * below(4000);
		struct sockaddr *to = (struct sockaddr *)&peers[below(16) ? which : (int)below(SOCKETS)];
		int named = (which == UNCONNECTED) == (below(16) > 0);

		memset(buffer, below(256), size);
		if (plain && !named)
			show("write", which, write(sockets[which], place_for(size), size), NULL, 0);
		else
			show("sendto", which, sendto(sockets[which], place_for(size), size, flags, named ? to : NULL, named ? address_size : 0), NULL, 0);
	}
}

static void await(int which, int writing)
{
	struct timeval limit = {0, below(400)};
	fd_set set;

	FD_ZERO(&set);
	FD_SET(sockets[which], &set);
	show("select", which, select(sockets[which] + 1, writing ? NULL : &set, writing ? &set : NULL, NULL, &limit), &limit, sizeof limit);
}

static void receive_some(int which)
{
	int way = below(3), waits = below(2);

	for (int left = 1 + below(16); left > 0; left--) {
		size_t size = below(10) ? BUFFER / 2 : below(2) * below(1500);
		int flags = below(10) ? MSG_DONTWAIT : (int[]){0, MSG_PEEK, MSG_TRUNC}[below(3)];
		struct {
			socklen_t size;
			struct sockaddr_in6 address;
		} from = {below(10) ? sizeof from.address : below(20) - 1, {0}};
		char *at = place_for(below(2) ? 100 : size);
		long got;

		if (waits)
			await(which, 0);
		if (way == 0)
			got = read(sockets[which], at, size);
		else
			got = recvfrom(sockets[which], at, size, flags, way == 1 ? NULL : (struct sockaddr *)&from.address, below(60) ? &from.size : NULL);
		show("receive", which, got, at, at == buffer && got > 0 ? got : 0);
		show("from", which, 0, &from, sizeof from);
		if (got < 0 && below(2))
			break;
	}
}

/* Waits in one of the ways that there are for the first socket to be ready, or the second to be readable. */
static void await_either(int way, int first, short events, int second, int microseconds)
{
	struct pollfd fds[] = {{sockets[first], events, 0}, {sockets[second], POLLIN, 0}};
	struct {
		fd_set reading, writing;
		struct timespec limit;
	} a = {.limit = {0, microseconds * (way == 0 ? 1 : 1000)}};

	if (way == 2) {
		show("poll", first, poll(fds, 2, microseconds / 1000), fds, sizeof fds);
		return;
	}
	FD_SET(sockets[second], &a.reading);
	if (events & POLLIN)
		FD_SET(sockets[first], &a.reading);
	if (events & POLLOUT)
		FD_SET(sockets[first], &a.writing);
	show("select", first, syscall(way == 0 ? SYS_select : SYS_pselect6, 32, &a.reading, &a.writing, NULL, &a.limit, NULL), &a, sizeof a);
}

/* Sends or receives as fast as the socket is ready. The two nodes take turns, by the clock. */
static void stream(void)
{
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	int turn = now.tv_nsec / 8000000, which = turn / 2 % 2, sends = turn % 2 == side, way = below(3), other = below(SOCKETS);
	int patience = (int[]){0, 15, 1000, 3000}[below(4)], both = below(6) == 0, size = 1 + below(1400);
	struct sockaddr *to = which == UNCONNECTED ? (struct sockaddr *)&peers[which] : NULL;

	for (int left = below(150), failures = 0; left > 0 && failures < 3; left--) {
		long result;

		await_either(way, which, both ? POLLIN | POLLOUT : sends ? POLLOUT : POLLIN, other, patience);
		if (sends || both) {
			memset(buffer, left, size);
			show("sendto", which, result = sendto(sockets[which], buffer, size - below(2), MSG_DONTWAIT, to, to ? address_size : 0), NULL, 0);
		}
		if (!sends || both) {
			result = recv(sockets[which], buffer, BUFFER, MSG_DONTWAIT);
			show("receive", which, result, buffer, result > 0 ? result : 0);
		}
		failures += result < 0;
	}
}

static void change(int which)
{
	int fd = sockets[which], value;
	socklen_t size = sizeof value;
	struct epoll_event events[SOCKETS];

	switch (below(7)) {
	case 0:
		value = below(2) ? IP_PMTUDISC_DO : IP_PMTUDISC_WANT;
		show("pmtu", which, family == AF_INET ? setsockopt(fd, IPPROTO_IP, IP_MTU_DISCOVER, &value, size) : setsockopt(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, &value, size), NULL, 0);
		break;
	case 1:
		value = 2048 << below(5);
		show("buffer", which, setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &value, size), NULL, 0);
		break;
	case 2:
		show("mode", which, fcntl(fd, F_SETFL, below(2) ? O_NONBLOCK : 0), NULL, 0);
		break;
	case 3:
		value = 0;
		show("error", which, getsockopt(fd, SOL_SOCKET, SO_ERROR, &value, &size), &value, sizeof value);
		break;
	case 4:
		if (below(2))
			show("shutdown", which, shutdown(fd, below(3)), NULL, 0);
		else
			show("disconnect", which, connect(fd, &(struct sockaddr){.sa_family = AF_UNSPEC}, sizeof(struct sockaddr)), NULL, 0);
		send_some(which);
		receive_some(which);
		close(sockets[which]);
		open_socket(which);
		break;
	default:
		value = epoll_wait(edges, events, SOCKETS, 0);
		show("epoll", which, value, events, value > 0 ? value * sizeof *events : 0);
	}
}

static void *work(void *seed)
{
	state = (uintptr_t)seed;
	buffer = mmap(NULL, BUFFER + PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	mprotect(buffer + BUFFER, PAGE, PROT_NONE);
	for (long step = 0; step < steps; step++) {
		int which = below(3) ? below(2) : below(SOCKETS), kind = below(16);

		if (kind < 4)
			send_some(which);
		else if (kind < 9)
			receive_some(which);
		else if (kind == 9)
			await(which, 1);
		else if (kind == 10)
			show("sleep", which, nanosleep(below(20) ? &(struct timespec){0, below(200000)} : (void *)(buffer + BUFFER - 8), NULL), NULL, 0);
		else if (kind == 11)
			change(which);
		else
			stream();
	}
	return NULL;
}

static void ignore(int signal) { (void)signal; }

int main(int argc, char **argv)
{
	if (argc != 4)
		errx(2, "usage: datagrams PEER SEED STEPS");
	uintptr_t seed = atol(argv[2]), own = seed * 1000 + argv[1][0];
	pthread_t other;

	side = argv[1][0] % 2, steps = atol(argv[3]), family = seed & 1 ? AF_INET6 : AF_INET, edges = epoll_create1(0);
	for (int which = 0; which < SOCKETS; which++) {
		const char *host = which != LOCAL ? argv[1] : family == AF_INET ? "127.0.0.1" : "::1";

		peers[which] = resolve(host, which == REFUSED ? CLOSED_PORT : FIRST_PORT + which);
		open_socket(which);
	}
	if (seed & 4) {
		signal(SIGALRM, ignore);
		setitimer(ITIMER_REAL, &(struct itimerval){{0, 700}, {0, 700}}, NULL);
	}
	if (seed & 2)
		pthread_create(&other, NULL, work, (void *)(own + 500));
	work((void *)own);
	return seed & 2 ? pthread_join(other, NULL) : 0;
}
