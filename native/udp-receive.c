#include <string.h>

#include "udp.h"

static bool is_control(const struct cmsghdr *header, int level, int type) {
  return header->cmsg_level == level && header->cmsg_type == type;
}

static uint32_t integer_in(struct cmsghdr *header) {
  uint32_t value;
  memcpy(&value, CMSG_DATA(header), sizeof value);
  return value;
}

static void apply_control(struct cmsghdr *header, struct record *record) {
  if (is_control(header, IPPROTO_UDP, UDP_GRO)) {
    record->segment_bytes = integer_in(header);
  } else if (is_control(header, IPPROTO_IP, IP_TOS)) {
    record->ecn = *CMSG_DATA(header) & ECN_MASK;
  } else if (is_control(header, IPPROTO_IPV6, IPV6_TCLASS)) {
    record->ecn = integer_in(header) & ECN_MASK;
  } else if (is_control(header, IPPROTO_IP, IP_PKTINFO)) {
    struct in_pktinfo info;
    memcpy(&info, CMSG_DATA(header), sizeof info);
    set_ipv4(&record->local, info.ipi_addr);
  } else if (is_control(header, IPPROTO_IPV6, IPV6_PKTINFO)) {
    struct in6_pktinfo info;
    memcpy(&info, CMSG_DATA(header), sizeof info);
    record->local.ip = info.ipi6_addr;
    record->local.scope = IN6_IS_ADDR_LINKLOCAL(&info.ipi6_addr) ? info.ipi6_ifindex : 0;
  }
}

static struct record describe(const struct udp_socket *udp, struct mmsghdr *received) {
  struct msghdr *message = &received->msg_hdr;
  struct record record = {
      .length = message->msg_flags & (MSG_TRUNC | MSG_CTRUNC) ? 0 : received->msg_len,
      .segment_bytes = received->msg_len,
      .local = udp->bound,
      .remote = from_socket_address(message->msg_name),
  };
  for (struct cmsghdr *header = CMSG_FIRSTHDR(message); header; header = CMSG_NXTHDR(message, header)) {
    apply_control(header, &record);
  }
  return record;
}

napi_value udp_receive(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  const struct udp_socket *udp = read_socket(&args);
  uint8_t *slab = read_array(&args, napi_uint8_array, RECEIVE_SLOTS * SLOT_BYTES);
  struct record *records = read_array(&args, napi_uint32_array, RECEIVE_SLOTS * RECORD_WORDS);
  if (!args.ok) return NULL;

  struct mmsghdr messages[RECEIVE_SLOTS];
  struct iovec slots[RECEIVE_SLOTS];
  union socket_address senders[RECEIVE_SLOTS];
  struct control controls[RECEIVE_SLOTS];
  for (int i = 0; i < RECEIVE_SLOTS; i++) {
    slots[i] = (struct iovec){slab + i * SLOT_BYTES, SLOT_BYTES};
    messages[i].msg_hdr = (struct msghdr){
        .msg_name = &senders[i],
        .msg_namelen = sizeof senders[i],
        .msg_iov = &slots[i],
        .msg_iovlen = 1,
        .msg_control = &controls[i],
        .msg_controllen = sizeof controls[i],
    };
  }
  // No error outlasts the call that reports it, so each means only that there is nothing to read now.
  int count = udp->fd < 0 ? 0 : recvmmsg(udp->fd, messages, RECEIVE_SLOTS, 0, NULL);
  for (int i = 0; i < count; i++) records[i] = describe(udp, &messages[i]);
  return integer_value(env, count < 0 ? 0 : count);
}
