// Preloaded by the tests, to cap socket buffers as Linux does by default, without changing the machine's setting.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <sys/socket.h>

static const int DEFAULT_LIMIT_BYTES = 212992;

int setsockopt(int fd, int level, int name, const void *value, socklen_t length) {
  __typeof__(setsockopt) *real = dlsym(RTLD_NEXT, "setsockopt");
  if (level == SOL_SOCKET && (name == SO_RCVBUF || name == SO_SNDBUF) && *(const int *)value > DEFAULT_LIMIT_BYTES) {
    value = &DEFAULT_LIMIT_BYTES;
  }
  return real(fd, level, name, value, length);
}
