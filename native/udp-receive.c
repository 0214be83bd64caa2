#include <string.h>

#include "udp.h"

// Joining frees slots for another read. This bounds one call to 256 datagrams that come singly.
enum { MAX_READS = 32 };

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

// Fills the slots from `first` on, and returns how many.
static int read_slots(const struct udp_socket *udp, uint8_t *slab, struct record *records, int first) {
  struct mmsghdr messages[RECEIVE_SLOTS];
  struct iovec slots[RECEIVE_SLOTS];
  union socket_address senders[RECEIVE_SLOTS];
  struct control controls[RECEIVE_SLOTS];
  for (int i = first; i < RECEIVE_SLOTS; i++) {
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
  int count = udp->fd < 0 ? 0 : recvmmsg(udp->fd, messages + first, (unsigned)(RECEIVE_SLOTS - first), 0, NULL);
  for (int i = first; i < first + count; i++) records[i] = describe(udp, &messages[i]);
  return count < 0 ? 0 : count;
}

// The rule of GRO, which many drivers and all tunnels go without.
static bool continues(const struct record *run, const struct record *next) {
  bool is_open = run->length > 0 && run->segment_bytes > 0 && run->length % run->segment_bytes == 0;
  bool fits = next->length == next->segment_bytes && next->length <= run->segment_bytes &&
              run->length + next->length <= SLOT_BYTES;
  return is_open && fits && next->ecn == run->ecn && memcmp(&next->local, &run->local, sizeof run->local) == 0 &&
         memcmp(&next->remote, &run->remote, sizeof run->remote) == 0;
}

// Joins each slot from `first` up to `end` to the one before where it can, and returns how many are left in use.
static int join_slots(uint8_t *slab, struct record *records, int first, int end) {
  int used = first;
  for (int i = first; i < end; i++) {
    const uint8_t *bytes = slab + i * SLOT_BYTES;
    if (used > 0 && continues(&records[used - 1], &records[i])) {
      memcpy(slab + (used - 1) * SLOT_BYTES + records[used - 1].length, bytes, records[i].length);
      records[used - 1].length += records[i].length;
      continue;
    }
    if (used < i) memcpy(slab + used * SLOT_BYTES, bytes, records[i].length);
    records[used++] = records[i];
  }
  return used;
}

napi_value udp_receive(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  const struct udp_socket *udp = read_socket(&args);
  uint8_t *slab = read_array(&args, napi_uint8_array, RECEIVE_SLOTS * SLOT_BYTES);
  void *output = read_array(&args, napi_uint32_array, RECEIVE_SLOTS * RECORD_WORDS);
  if (!args.ok) return NULL;

  // A copy, since the output may be shared with another thread or overlap the slab.
  struct record records[RECEIVE_SLOTS];
  int used = 0;
  for (int reads = 0, end = RECEIVE_SLOTS; reads < MAX_READS && end == RECEIVE_SLOTS && used < RECEIVE_SLOTS; reads++) {
    end = used + read_slots(udp, slab, records, used);
    used = join_slots(slab, records, used, end);
  }
  memcpy(output, records, (size_t)used * sizeof *records);
  return integer_value(env, used);
}
