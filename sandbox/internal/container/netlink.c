// This is in the second stage because a plain user's supervisor cannot enter
// the container's network namespace: a process with threads may not join a user namespace.

#include "netlink.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define LOOPBACK_INDEX 1
#define INTERFACE_INDEX 2

struct request {
  struct nlmsghdr header;
  union {
    struct rtmsg route;
    struct ifinfomsg link;
    struct ifaddrmsg address;
  };
  char attributes[128];
};

static void add_attribute(struct request *r, int type, const void *value, size_t size) {
  struct rtattr *attribute = (void *)((char *)r + r->header.nlmsg_len);
  *attribute = (struct rtattr){RTA_LENGTH(size), type};
  memcpy(RTA_DATA(attribute), value, size);
  r->header.nlmsg_len += RTA_SPACE(size);
}

static int send_request(int netlink, const struct request *r) {
  struct {
    struct nlmsghdr header;
    struct nlmsgerr result;
  } reply;
  if (write(netlink, r, r->header.nlmsg_len) < 0 || read(netlink, &reply, sizeof reply) < 0)
    return -1;
  errno = -reply.result.error;
  return errno ? -1 : 0;
}

static void add_quickack(struct request *r) {
  struct {
    struct rtattr header;
    int value;
  } quickack = {{RTA_LENGTH(sizeof(int)), RTAX_QUICKACK}, 1};
  add_attribute(r, RTA_METRICS, &quickack, sizeof quickack);
}

static int send_route(int netlink, int type, int flags, int family, const char *destination, int prefix) {
  struct request r = {
      .header = {NLMSG_LENGTH(sizeof r.route), type, NLM_F_REQUEST | NLM_F_ACK | flags},
      .route = {.rtm_family = family, .rtm_dst_len = prefix, .rtm_table = RT_TABLE_LOCAL,
                .rtm_protocol = RTPROT_KERNEL, .rtm_scope = RT_SCOPE_HOST, .rtm_type = RTN_LOCAL},
  };
  char address[16];
  inet_pton(family, destination, address);
  add_attribute(&r, RTA_DST, address, family == AF_INET ? 4 : 16);
  add_attribute(&r, RTA_OIF, &(int){LOOPBACK_INDEX}, sizeof(int));
  if (family == AF_INET)
    add_attribute(&r, RTA_PREFSRC, &(in_addr_t){htonl(INADDR_LOOPBACK)}, sizeof(in_addr_t));
  if (type == RTM_NEWROUTE)
    add_quickack(&r);
  return send_request(netlink, &r);
}

int raise_loopback(void) {
  struct request r = {
      .header = {NLMSG_LENGTH(sizeof r.link), RTM_NEWLINK, NLM_F_REQUEST | NLM_F_ACK},
      .link = {.ifi_index = LOOPBACK_INDEX, .ifi_flags = IFF_UP, .ifi_change = IFF_UP},
  };
  int netlink = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
  return netlink < 0 || send_request(netlink, &r) < 0 ? -1 : close(netlink);
}

int acknowledge_at_once(void) {
  int netlink = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
  if (netlink < 0 || send_route(netlink, RTM_NEWROUTE, NLM_F_REPLACE, AF_INET, "127.0.0.1", 32) < 0 ||
      send_route(netlink, RTM_NEWROUTE, NLM_F_REPLACE, AF_INET, "127.0.0.0", 8) < 0)
    return -1;
  // IPv6 may be off. Its own route has a metric that cannot be asked for, so that goes once ours is there.
  if (send_route(netlink, RTM_NEWROUTE, NLM_F_CREATE, AF_INET6, "::1", 128) == 0)
    send_route(netlink, RTM_DELROUTE, 0, AF_INET6, "::1", 128);
  return close(netlink);
}

#define CREATE (NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE)

static void add_hardware(struct request *r, const struct vts_interface *interface, uint32_t n) {
  uint8_t address[6] = {2, n};
  memcpy(address + 2, interface->ipv4, 4);
  add_attribute(r, IFLA_ADDRESS, address, sizeof address);
  add_attribute(r, IFLA_MTU, &(uint32_t){interface->mtus[n]}, sizeof(uint32_t));
}

// The kind must be one that is running as soon as it is up.
static int add_link(int netlink, const char *kind_name, const struct vts_interface *interface) {
  struct request r = {
      .header = {NLMSG_LENGTH(sizeof r.link), RTM_NEWLINK, CREATE},
      .link = {.ifi_index = INTERFACE_INDEX, .ifi_flags = IFF_UP | IFF_NOARP, .ifi_change = IFF_UP | IFF_NOARP | IFF_MULTICAST},
  };
  struct {
    struct rtattr header;
    char name[8];
  } kind = {{RTA_LENGTH(strlen(kind_name) + 1), IFLA_INFO_KIND}, ""};
  strcpy(kind.name, kind_name);
  add_attribute(&r, IFLA_IFNAME, "eth0", sizeof "eth0");
  add_hardware(&r, interface, 0);
  add_attribute(&r, IFLA_LINKINFO, &kind, sizeof kind);
  return send_request(netlink, &r);
}

static int add_address(int netlink, int index, int family, const uint8_t *address, int bits) {
  struct request r = {
      .header = {NLMSG_LENGTH(sizeof r.address), RTM_NEWADDR, CREATE},
      .address = {.ifa_family = family, .ifa_prefixlen = bits, .ifa_flags = IFA_F_NODAD, .ifa_index = index},
  };
  add_attribute(&r, IFA_LOCAL, address, family == AF_INET ? 4 : 16);
  return send_request(netlink, &r);
}

static int add_default_route(int netlink, int index, int family) {
  struct request r = {
      .header = {NLMSG_LENGTH(sizeof r.route), RTM_NEWROUTE, CREATE},
      .route = {.rtm_family = family, .rtm_table = RT_TABLE_MAIN, .rtm_protocol = RTPROT_STATIC, .rtm_scope = RT_SCOPE_LINK, .rtm_type = RTN_UNICAST},
  };
  add_attribute(&r, RTA_OIF, &index, sizeof index);
  return send_request(netlink, &r);
}

int show_interface(const struct vts_interface *interface) {
  int netlink = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
  if (netlink < 0)
    return -1;
  int index = add_link(netlink, "dummy", interface) == 0 || add_link(netlink, "ifb", interface) == 0 ? INTERFACE_INDEX : LOOPBACK_INDEX;
  if (add_address(netlink, index, AF_INET, interface->ipv4, interface->ipv4_bits) < 0 || add_default_route(netlink, index, AF_INET) < 0)
    return -1;
  if (add_address(netlink, index, AF_INET6, interface->ipv6, interface->ipv6_bits) == 0) // IPv6 may be off
    add_default_route(netlink, index, AF_INET6);
  return close(netlink);
}

// Linux's own route to the subnet would have TCP delay acknowledgements, by real time.
static int hasten_subnet(int netlink, int index, const struct vts_interface *interface) {
  struct request r = {
      .header = {NLMSG_LENGTH(sizeof r.route), RTM_NEWROUTE, CREATE | NLM_F_REPLACE},
      .route = {.rtm_family = AF_INET, .rtm_dst_len = interface->ipv4_bits, .rtm_table = RT_TABLE_MAIN,
                .rtm_protocol = RTPROT_KERNEL, .rtm_scope = RT_SCOPE_LINK, .rtm_type = RTN_UNICAST},
  };
  in_addr_t subnet;
  memcpy(&subnet, interface->ipv4, sizeof subnet);
  subnet &= htonl(~(0xffffffffULL >> interface->ipv4_bits));
  add_attribute(&r, RTA_DST, &subnet, sizeof subnet);
  add_attribute(&r, RTA_OIF, &index, sizeof index);
  add_attribute(&r, RTA_PREFSRC, interface->ipv4, sizeof subnet);
  add_quickack(&r);
  return send_request(netlink, &r);
}

int add_tap(const struct vts_interface *interface, uint32_t n) {
  struct ifreq named = {.ifr_flags = IFF_TAP | IFF_NO_PI};
  snprintf(named.ifr_name, sizeof named.ifr_name, "eth%u", n);
  int tap = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC), netlink = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
  if (tap < 0 || netlink < 0 || ioctl(tap, TUNSETIFF, &named) < 0 || ioctl(netlink, SIOCGIFINDEX, &named) < 0)
    return -1;
  int index = named.ifr_ifindex;
  struct request r = {
      .header = {NLMSG_LENGTH(sizeof r.link), RTM_NEWLINK, NLM_F_REQUEST | NLM_F_ACK},
      .link = {.ifi_index = index, .ifi_flags = IFF_UP, .ifi_change = IFF_UP},
  };
  add_hardware(&r, interface, n);
  add_attribute(&r, IFLA_TXQLEN, &(uint32_t){8192}, sizeof(uint32_t)); // for all that one call can send; the link has the queue that counts
  if (send_request(netlink, &r) < 0)
    return -1;
  if (n == 0) {
    if (add_address(netlink, index, AF_INET, interface->ipv4, interface->ipv4_bits) < 0 || hasten_subnet(netlink, index, interface) < 0)
      return -1;
    add_address(netlink, index, AF_INET6, interface->ipv6, interface->ipv6_bits); // IPv6 may be off
  }
  close(netlink);
  return tap;
}
