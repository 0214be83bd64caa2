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
  if (family == AF_INET) return set_option(fd, IPPROTO_IP, IP_PKTINFO, 1);
  return set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0) &&
         set_option(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE) &&
         set_option(fd, IPPROTO_IPV6, IPV6_DONTFRAG, 1) && set_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
}

static bool bind_to_device(int fd, int family, const char *device) {
  uint32_t index = if_nametoindex(device);
  if (!index) return false;
  if (setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, device, (socklen_t)strlen(device)) == 0) return true;
  // Before Linux 5.7 that takes CAP_NET_RAW. These steer only what is sent, which is the half that matters.
  return set_option(fd, IPPROTO_IP, IP_UNICAST_IF, (int)htonl(index)) &&
         (family == AF_INET || set_option(fd, IPPROTO_IPV6, IPV6_UNICAST_IF, (int)htonl(index)));
}

// A kernel without GSO would ignore the request in a send, and emit one huge datagram.
static bool can_segment(int fd) {
  return set_option(fd, IPPROTO_UDP, UDP_SEGMENT, 0);
}

int describe_socket(struct udp_socket *udp, int fd) {
  union socket_address name;
  socklen_t name_bytes = sizeof name;
  int protocol;
  socklen_t protocol_bytes = sizeof protocol;
  if (getsockopt(fd, SOL_SOCKET, SO_PROTOCOL, &protocol, &protocol_bytes) < 0) return -errno;
  if (getsockname(fd, &name.any, &name_bytes) < 0) return -errno;
  int family = name.any.sa_family;
  if (protocol != IPPROTO_UDP || (family != AF_INET && family != AF_INET6)) return -EPROTOTYPE;
  *udp = (struct udp_socket){fd, family, can_segment(fd), from_socket_address(&name)};
  return 0;
}

int bind_socket(struct udp_socket *udp, const struct address *address, const char *device, bool shared) {
  int family = is_ipv4(address) ? AF_INET : AF_INET6;
  int fd = socket(family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0) return -errno;

  // Speed alone depends on these, so a refusal is no error.
  set_option(fd, SOL_SOCKET, SO_RCVBUF, KERNEL_BUFFER_BYTES);
  set_option(fd, SOL_SOCKET, SO_SNDBUF, KERNEL_BUFFER_BYTES);
  set_option(fd, IPPROTO_UDP, UDP_GRO, 1);
  // Where these are refused, as in some sandboxes, the peer finds its marks unreported and stops using ECN.
  set_option(fd, IPPROTO_IP, IP_RECVTOS, 1);
  if (family == AF_INET6) set_option(fd, IPPROTO_IPV6, IPV6_RECVTCLASS, 1);

  union socket_address name;
  socklen_t name_bytes = to_socket_address(address, family, &name);
  bool bound = set_ip_options(fd, family) && (!*device || bind_to_device(fd, family, device)) &&
               (!shared || set_option(fd, SOL_SOCKET, SO_REUSEPORT, 1)) && bind(fd, &name.any, name_bytes) == 0;
  int status = bound ? describe_socket(udp, fd) : -errno;
  if (status < 0) close(fd);
  return status;
}

napi_value udp_abilities(napi_env env, napi_callback_info info) {
  enum { GSO = 1, GRO = 2 };
  struct arguments args = arguments_of(env, info);
  const struct udp_socket *udp = read_socket(&args);
  if (!args.ok) return NULL;
  bool can_join = set_option(udp->fd, IPPROTO_UDP, UDP_GRO, 1);
  return integer_value(env, (udp->can_segment ? GSO : 0) | (can_join ? GRO : 0));
}

// Connecting a UDP socket consults the routing table and sends nothing.
napi_value udp_source_address(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  struct address remote;
  bool is_address = read_address(&args, &remote);
  remote.port = read_integer(&args, UINT16_MAX);
  void *words = read_array(&args, napi_uint32_array, ADDRESS_WORDS);
  if (!args.ok) return NULL;
  if (!is_address) return integer_value(env, -EINVAL);

  int family = is_ipv4(&remote) ? AF_INET : AF_INET6;
  int fd = socket(family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  if (fd < 0) return integer_value(env, -errno);
  union socket_address name;
  socklen_t name_bytes = to_socket_address(&remote, family, &name);
  struct udp_socket udp;
  int status = connect(fd, &name.any, name_bytes) < 0 ? -errno : describe_socket(&udp, fd);
  close(fd);
  if (status == 0) memcpy(words, &udp.bound, sizeof udp.bound);
  return integer_value(env, status);
}
