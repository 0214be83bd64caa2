#include <errno.h>
#include <string.h>
#include <sys/param.h>

#include "udp.h"

// The kernel's limits on a message with UDP_SEGMENT: its own, and that of an IP packet.
enum { MAX_OFFLOAD_SEGMENTS = 64, MAX_OFFLOAD_BYTES = 65000 };

struct burst {
  uint8_t *bytes;
  uint32_t length, segment_bytes, ecn;
  struct address local, remote;
  bool offload;
};

static void add_control(struct msghdr *message, int level, int type, const void *value, size_t value_bytes) {
  struct cmsghdr *header = (struct cmsghdr *)((char *)message->msg_control + message->msg_controllen);
  *header = (struct cmsghdr){.cmsg_len = CMSG_LEN(value_bytes), .cmsg_level = level, .cmsg_type = type};
  memcpy(CMSG_DATA(header), value, value_bytes);
  message->msg_controllen += CMSG_SPACE(value_bytes);
}

static void add_source(struct msghdr *message, const struct address *local) {
  if (is_ipv4(local)) {
    struct in_pktinfo info = {.ipi_spec_dst = ipv4_of(local)};
    add_control(message, IPPROTO_IP, IP_PKTINFO, &info, sizeof info);
  } else {
    struct in6_pktinfo info = {.ipi6_addr = local->ip, .ipi6_ifindex = local->scope};
    add_control(message, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof info);
  }
}

// The family on the wire decides, not the socket's.
static void add_ecn(struct msghdr *message, const struct address *remote, int ecn) {
  if (is_ipv4(remote)) {
    add_control(message, IPPROTO_IP, IP_TOS, &ecn, sizeof ecn);
  } else {
    add_control(message, IPPROTO_IPV6, IPV6_TCLASS, &ecn, sizeof ecn);
  }
}

// Each message is one datagram, or as many as the kernel will cut apart itself.
static int send_messages(int fd, const struct msghdr *message, const struct burst *burst, uint32_t message_bytes) {
  struct mmsghdr messages[MAX_BURST_DATAGRAMS];
  struct iovec contents[MAX_BURST_DATAGRAMS];
  unsigned count = 0;
  for (uint32_t at = 0; at < burst->length; at += message_bytes, count++) {
    uint32_t left = burst->length - at;
    contents[count] = (struct iovec){burst->bytes + at, left < message_bytes ? left : message_bytes};
    messages[count].msg_hdr = *message;
    messages[count].msg_hdr.msg_iov = &contents[count];
  }
  // A short count hides the error that caused it. The next call brings it out.
  for (unsigned sent = 0; sent < count;) {
    int result = sendmmsg(fd, messages + sent, count - sent, 0);
    if (result < 0) return -errno;
    sent += (unsigned)result;
  }
  return 0;
}

static int send_burst(const struct udp_socket *udp, const struct burst *burst) {
  bool chooses_source = is_wildcard(&udp->bound) && !is_wildcard(&burst->local);
  if (udp->fd < 0) return -EBADF;
  if (udp->family == AF_INET && !is_ipv4(&burst->remote)) return -EAFNOSUPPORT;
  if (chooses_source && is_ipv4(&burst->local) != is_ipv4(&burst->remote)) return -EAFNOSUPPORT;

  union socket_address destination;
  struct control control = {0};
  struct msghdr message = {.msg_name = &destination, .msg_iovlen = 1, .msg_control = &control};
  message.msg_namelen = to_socket_address(&burst->remote, udp->family, &destination);
  if (chooses_source) add_source(&message, &burst->local);
  if (burst->ecn) add_ecn(&message, &burst->remote, (int)burst->ecn);
  uint16_t segment_bytes = (uint16_t)burst->segment_bytes;
  uint32_t segments = 1;
  if (burst->offload && udp->can_segment && burst->length > segment_bytes && segment_bytes <= MAX_OFFLOAD_BYTES) {
    segments = MIN(MAX_OFFLOAD_SEGMENTS, MAX_OFFLOAD_BYTES / segment_bytes);
    add_control(&message, IPPROTO_UDP, UDP_SEGMENT, &segment_bytes, sizeof segment_bytes);
  }
  return send_messages(udp->fd, &message, burst, segments * segment_bytes);
}

napi_value udp_send(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  const struct udp_socket *udp = read_socket(&args);
  struct bytes bytes = read_bytes(&args);
  struct burst burst = {.bytes = bytes.data};
  burst.length = read_integer(&args, UINT32_MAX);
  burst.segment_bytes = read_integer(&args, UINT16_MAX);
  bool has_local = read_address(&args, &burst.local);
  bool has_remote = read_address(&args, &burst.remote);
  burst.remote.port = read_integer(&args, UINT16_MAX);
  burst.ecn = read_integer(&args, ECN_MASK);
  burst.offload = read_boolean(&args);
  if (!args.ok) return NULL;

  bool fits = burst.length <= bytes.length && burst.length <= MAX_BURST_DATAGRAMS * burst.segment_bytes;
  if (!fits || !has_local || !has_remote) return integer_value(env, -EINVAL);
  return integer_value(env, burst.length == 0 ? 0 : send_burst(udp, &burst));
}
