// Requests to the container's own network namespace. Each function returns -1 and sets errno if it fails.
#ifndef VTS_NETLINK_H
#define VTS_NETLINK_H

#include <stdint.h>

// Sets the loopback interface up.
int raise_loopback(void);

// Sets "quickack" on the loopback routes, so that TCP never delays an
// acknowledgement, and Nagle's algorithm never has one to wait for.
int acknowledge_at_once(void);

#define VTS_MOST_INTERFACES 256

// What a node's programs are told of its interface.
struct vts_interface {
  uint8_t ipv4[4], ipv6[16];
  uint32_t ipv4_bits, ipv6_bits, kernel, count;
  uint16_t mtus[VTS_MOST_INTERFACES];
};

// Adds an eth0 that leads nowhere, for getifaddrs and its kin to find.
int show_interface(const struct vts_interface *interface);

// Adds the real interface ethN of a node with a kernel stack, and returns its descriptor. The first has the addresses.
int add_tap(const struct vts_interface *interface, uint32_t n);

#endif
