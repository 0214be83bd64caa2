// One form for the addresses of both families, and its conversions.
#pragma once

#include <netinet/in.h>

#include "arguments.h"

// JavaScript sees it as six 32-bit words.
struct address {
  struct in6_addr ip;  // IPv4 as ::ffff:a.b.c.d.
  uint32_t scope;      // The interface of a link-local IPv6 address, else 0.
  uint32_t port;
};

enum { ADDRESS_WORDS = sizeof(struct address) / sizeof(uint32_t) };

union socket_address {
  struct sockaddr any;
  struct sockaddr_in v4;
  struct sockaddr_in6 v6;
};

bool is_ipv4(const struct address *address);
bool is_wildcard(const struct address *address);
struct in_addr ipv4_of(const struct address *address);
void set_ipv4(struct address *address, struct in_addr ip);

struct address from_socket_address(const union socket_address *source);
// Returns the length of the result. `family` is the socket's, and AF_INET only for an IPv4 address.
socklen_t to_socket_address(const struct address *address, int family, union socket_address *result);

// Reads a string argument such as "192.0.2.1" or "fe80::1%eth0". Returns false, without throwing, for other text.
bool read_address(struct arguments *args, struct address *address);
napi_value format_address(napi_env env, napi_callback_info info);
