// Several sockets on one port, among which a program chooses. See SO_ATTACH_REUSEPORT_CBPF in socket(7).
#include <errno.h>
#include <linux/filter.h>
#include <string.h>
#include <unistd.h>

#include "udp.h"

enum { MAX_INSTRUCTIONS = 64 };

napi_value udp_bind_shared(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  struct address address;
  struct sock_filter instructions[MAX_INSTRUCTIONS];
  bool is_address = read_address(&args, &address);
  address.port = read_integer(&args, UINT16_MAX);
  struct bytes code = read_bytes(&args);
  bool fits = code.length > 0 && code.length <= sizeof instructions && code.length % sizeof *instructions == 0;
  if (!require(&args, fits, "the program has a wrong length")) return NULL;
  if (!is_address) return integer_value(env, -EINVAL);
  memcpy(instructions, code.data, code.length);
  struct sock_fprog program = {(unsigned short)(code.length / sizeof *instructions), instructions};

  struct udp_socket udp;
  int status = bind_socket(&udp, &address, "", true);
  if (status < 0) return integer_value(env, status);
  if (setsockopt(udp.fd, SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, &program, sizeof program) == 0) {
    return integer_value(env, udp.fd);
  }
  status = -errno;
  close(udp.fd);
  return integer_value(env, status);
}
