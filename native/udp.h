// UDP in batches, on Linux. System errors reach JavaScript as negated errno values, not as exceptions.
#pragma once

#include <netinet/udp.h>

#include "address.h"

// Older C libraries lack the names, whatever the kernel can do.
#ifndef UDP_SEGMENT
#define UDP_SEGMENT 103
#endif
#ifndef UDP_GRO
#define UDP_GRO 104
#endif

enum { RECEIVE_SLOTS = 8, SLOT_BYTES = 65536, MAX_BURST_DATAGRAMS = 256, ECN_MASK = 0x03 };

// What a receive slot holds: one datagram, or several of one size and sender.
struct record {
  uint32_t length, segment_bytes, ecn;
  struct address local, remote;
};

enum { RECORD_WORDS = sizeof(struct record) / sizeof(uint32_t) };

struct udp_socket {
  int fd;  // -1 once closed.
  int family;
  bool can_segment;
  struct address bound;
};

// Room for packet info, a traffic class and a segment size.
struct control {
  _Alignas(struct cmsghdr) char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) + 2 * CMSG_SPACE(sizeof(int))];
};

// Returns 0 or a negated errno. An empty `device` means any. Sockets that are `shared` can have the same port.
int bind_socket(struct udp_socket *udp, const struct address *address, const char *device, bool shared);
// Fills in `udp` for a socket that is bound. Returns 0 or a negated errno.
int describe_socket(struct udp_socket *udp, int fd);
// Reads a handle argument.
const struct udp_socket *read_socket(struct arguments *args);

napi_value udp_open(napi_env env, napi_callback_info info);
napi_value udp_bind_shared(napi_env env, napi_callback_info info);
napi_value udp_adopt(napi_env env, napi_callback_info info);
napi_value udp_abilities(napi_env env, napi_callback_info info);
napi_value udp_bound_address(napi_env env, napi_callback_info info);
napi_value udp_source_address(napi_env env, napi_callback_info info);
napi_value udp_set_ref(napi_env env, napi_callback_info info);
napi_value udp_set_reading(napi_env env, napi_callback_info info);
napi_value udp_close(napi_env env, napi_callback_info info);
napi_value udp_receive(napi_env env, napi_callback_info info);
napi_value udp_send(napi_env env, napi_callback_info info);
