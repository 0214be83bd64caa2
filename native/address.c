#include "address.h"

#include <arpa/inet.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { TEXT_CAPACITY = 80 };

bool is_ipv4(const struct address *address) {
  return IN6_IS_ADDR_V4MAPPED(&address->ip);
}

bool is_wildcard(const struct address *address) {
  return is_ipv4(address) ? ipv4_of(address).s_addr == INADDR_ANY : IN6_IS_ADDR_UNSPECIFIED(&address->ip);
}

struct in_addr ipv4_of(const struct address *address) {
  return (struct in_addr){address->ip.s6_addr32[3]};
}

void set_ipv4(struct address *address, struct in_addr ip) {
  address->ip = (struct in6_addr){.s6_addr32 = {0, 0, htonl(0xffff), ip.s_addr}};
}

struct address from_socket_address(const union socket_address *source) {
  if (source->any.sa_family == AF_INET6) {
    return (struct address){source->v6.sin6_addr, source->v6.sin6_scope_id, ntohs(source->v6.sin6_port)};
  }
  struct address address = {.port = ntohs(source->v4.sin_port)};
  set_ipv4(&address, source->v4.sin_addr);
  return address;
}

socklen_t to_socket_address(const struct address *address, int family, union socket_address *result) {
  in_port_t port = htons((uint16_t)address->port);
  if (family == AF_INET) {
    result->v4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = port, .sin_addr = ipv4_of(address)};
    return sizeof result->v4;
  }
  result->v6 = (struct sockaddr_in6){
      .sin6_family = AF_INET6, .sin6_port = port, .sin6_addr = address->ip, .sin6_scope_id = address->scope};
  return sizeof result->v6;
}

// A zone is an interface's name or index (RFC 4007, section 11.2). Returns 0 for an unknown one.
static uint32_t parse_zone(const char *zone) {
  uint32_t index = if_nametoindex(zone);
  if (index) return index;
  char *end;
  unsigned long long number = strtoull(zone, &end, 10);
  return *end == '\0' && number <= UINT32_MAX ? (uint32_t)number : 0;
}

bool read_address(struct arguments *args, struct address *address) {
  *address = (struct address){0};
  char text[TEXT_CAPACITY];
  if (!read_string(args, text, sizeof text)) return false;
  struct in_addr ipv4;
  if (inet_pton(AF_INET, text, &ipv4) == 1) {
    set_ipv4(address, ipv4);
    return true;
  }
  char *percent = strchr(text, '%');
  if (percent) {
    *percent = '\0';
    address->scope = parse_zone(percent + 1);
    if (!address->scope) return false;
  }
  return inet_pton(AF_INET6, text, &address->ip) == 1;
}

napi_value format_address(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  uint32_t at = read_integer(&args, UINT16_MAX);
  const uint32_t *words = read_array(&args, napi_uint32_array, at + ADDRESS_WORDS);
  if (!args.ok) return NULL;
  struct address address;
  memcpy(&address, words + at, sizeof address);

  char text[TEXT_CAPACITY];
  if (is_ipv4(&address)) {
    inet_ntop(AF_INET, &address.ip.s6_addr32[3], text, sizeof text);
  } else {
    inet_ntop(AF_INET6, &address.ip, text, sizeof text);
  }
  if (address.scope) {
    char zone[IF_NAMESIZE];
    if (!if_indextoname(address.scope, zone)) snprintf(zone, sizeof zone, "%u", address.scope);
    size_t length = strlen(text);
    snprintf(text + length, sizeof text - length, "%%%s", zone);
  }
  napi_value result = NULL;
  napi_create_string_utf8(env, text, NAPI_AUTO_LENGTH, &result);
  return result;
}
