// Makes a socket with the options that QUIC wants. See ip(7), ipv6(7), udp(7) and socket(7).
#include <errno.h>
#include <net/if.h>
#include <string.h>
#include <unistd.h>

#include "udp.h"

enum { KERNEL_BUFFER_BYTES = 8 << 20 };  // The kernel trims it to net.core.rmem_max and wmem_max.

static bool set_option(int fd, int level, int name, int value) {
  return setsockopt(fd, level, name, &value, sizeof value) == 0;
}

// PMTUDISC_PROBE sets don't-fragment but ignores the kernel's path MTU, which forged ICMP can lower (RFC 9000,
// section 14.2.1). An IPv6 socket needs the IPv4 options too, for its IPv4 traffic.
static bool set_ip_options(int fd, int family) {
  if (!set_option(fd, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE)) return false;
  if (!set_option(fd, IPPROTO_IP, IP_RECVTOS, 1)) return false;
  if (family == AF_INET) return set_option(fd, IPPROTO_IP, IP_PKTINFO, 1);
  return set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0) &&
         set_option(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE) &&
         set_option(fd, IPPROTO_IPV6, IPV6_DONTFRAG, 1) && set_option(fd, IPPROTO_IPV6, IPV6_RECVTCLASS, 1) &&
         set_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
}

static bool bind_to_device(int fd, int family, const char *device) {
  uint32_t index = if_nametoindex(device);
  if (!index) return false;
  if (setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, device, (socklen_t)strlen(device)) == 0) return true;
  // Before Linux 5.7 that takes CAP_NET_RAW. These steer only what is sent, which is the half that matters.
  return set_option(fd, IPPROTO_IP, IP_UNICAST_IF, (int)htonl(index)) &&
         (family == AF_INET || set_option(fd, IPPROTO_IPV6, IPV6_UNICAST_IF, (int)htonl(index)));
}

int bind_socket(struct udp_socket *udp, const struct address *address, const char *device) {
  int family = is_ipv4(address) ? AF_INET : AF_INET6;
  int fd = socket(family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0) return -errno;

  // Speed alone depends on these, so a refusal is no error.
  set_option(fd, SOL_SOCKET, SO_RCVBUF, KERNEL_BUFFER_BYTES);
  set_option(fd, SOL_SOCKET, SO_SNDBUF, KERNEL_BUFFER_BYTES);
  set_option(fd, IPPROTO_UDP, UDP_GRO, 1);
  // A kernel without GSO would ignore the request in a send, and emit one huge datagram.
  bool can_segment = set_option(fd, IPPROTO_UDP, UDP_SEGMENT, 0);

  union socket_address name;
  socklen_t name_bytes = to_socket_address(address, family, &name);
  if (!set_ip_options(fd, family) || (*device && !bind_to_device(fd, family, device)) ||
      bind(fd, &name.any, name_bytes) < 0 || getsockname(fd, &name.any, &name_bytes) < 0) {
    int error = errno;
    close(fd);
    return -error;
  }
  *udp = (struct udp_socket){fd, family, can_segment, from_socket_address(&name)};
  return 0;
}
