// Preloaded by the tests, to make sends fail as real networks do.
//
//   to 127.0.0.3   A GSO send fails with EIO, as on an interface without checksum offload.
//   to 127.0.0.4   Every send fails, with the destination port as its errno.
//   to 127.0.0.5   Every other send finds the buffer full.
//
// Each GSO send is logged to standard error.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <dlfcn.h>
#include <errno.h>
#include <netinet/udp.h>
#include <stdbool.h>
#include <stdio.h>

static bool uses_gso(struct msghdr *message) {
  for (struct cmsghdr *header = CMSG_FIRSTHDR(message); header; header = CMSG_NXTHDR(message, header)) {
    if (header->cmsg_level == IPPROTO_UDP && header->cmsg_type == UDP_SEGMENT) return true;
  }
  return false;
}

static int fault_for(struct msghdr message) {
  static bool full;
  const struct sockaddr_in *to = message.msg_name;
  if (!to || to->sin_family != AF_INET) return 0;
  if (uses_gso(&message)) fprintf(stderr, "GSO to %s\n", inet_ntoa(to->sin_addr));
  switch (ntohl(to->sin_addr.s_addr) - INADDR_LOOPBACK + 1) {
    case 3:
      return uses_gso(&message) ? EIO : 0;
    case 4:
      return ntohs(to->sin_port);
    case 5:
      full = !full;
      return full ? EAGAIN : 0;
    default:
      return 0;
  }
}

ssize_t sendmsg(int fd, const struct msghdr *message, int flags) {
  __typeof__(sendmsg) *real = dlsym(RTLD_NEXT, "sendmsg");
  errno = fault_for(*message);
  return errno ? -1 : real(fd, message, flags);
}

int sendmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags) {
  __typeof__(sendmmsg) *real = dlsym(RTLD_NEXT, "sendmmsg");
  errno = fault_for(messages[0].msg_hdr);
  return errno ? -1 : real(fd, messages, count, flags);
}
