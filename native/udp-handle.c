// Ties a socket to the event loop and to JavaScript, and unties it on close or when its thread ends.
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <uv.h>

#include "udp.h"

static const napi_type_tag HANDLE_TAG = {0x6d70717569632d75, 0x9d41c7e25b0a83f6};

struct handle {
  struct udp_socket udp;
  uv_poll_t poll;
  napi_env env;
  napi_ref on_readable;
  napi_async_context async_context;
  napi_async_cleanup_hook_handle cleanup_hook;
  int owners;  // The event loop and the JavaScript value, which let go in either order.
};

static void release(struct handle *handle) {
  if (--handle->owners == 0) free(handle);
}

static void on_collected(napi_env env, void *handle, void *hint) {
  (void)env, (void)hint;
  release(handle);
}

static void on_closed(uv_handle_t *poll) {
  struct handle *handle = poll->data;
  if (handle->on_readable) napi_delete_reference(handle->env, handle->on_readable);
  if (handle->async_context) napi_async_destroy(handle->env, handle->async_context);
  if (handle->cleanup_hook) napi_remove_async_cleanup_hook(handle->cleanup_hook);
  release(handle);
}

static void close_handle(struct handle *handle) {
  if (handle->udp.fd < 0) return;
  uv_close((uv_handle_t *)&handle->poll, on_closed);
  close(handle->udp.fd);  // libuv has stopped watching it, so the port can be free at once.
  handle->udp.fd = -1;
}

static void on_thread_end(napi_async_cleanup_hook_handle hook, void *handle) {
  (void)hook;
  close_handle(handle);
}

static void notify_readable(struct handle *handle) {
  napi_env env = handle->env;
  napi_handle_scope scope;
  if (napi_open_handle_scope(env, &scope) != napi_ok) return;
  napi_value callback, exception;
  bool threw = false;
  if (napi_get_reference_value(env, handle->on_readable, &callback) == napi_ok) {
    napi_make_callback(env, handle->async_context, callback, callback, 0, NULL, NULL);
    napi_is_exception_pending(env, &threw);
  }
  if (threw && napi_get_and_clear_last_exception(env, &exception) == napi_ok) napi_fatal_exception(env, exception);
  napi_close_handle_scope(env, scope);
}

static void on_poll(uv_poll_t *poll, int status, int events) {
  (void)events;
  // libuv stops watching a socket with an error pending. The read that follows clears the error.
  if (status < 0) uv_poll_start(poll, UV_READABLE, on_poll);
  notify_readable(poll->data);
}

// Returns the value that stands for the handle in JavaScript, or NULL.
static napi_value attach(struct handle *handle, napi_value on_readable) {
  napi_env env = handle->env;
  napi_value value, name;
  if (napi_create_external(env, handle, on_collected, NULL, &value) != napi_ok) return NULL;
  handle->owners++;
  bool attached = napi_type_tag_object(env, value, &HANDLE_TAG) == napi_ok &&
                  napi_create_reference(env, on_readable, 1, &handle->on_readable) == napi_ok &&
                  napi_create_string_utf8(env, "mpquic:udp", NAPI_AUTO_LENGTH, &name) == napi_ok &&
                  napi_async_init(env, on_readable, name, &handle->async_context) == napi_ok &&
                  napi_add_async_cleanup_hook(env, on_thread_end, handle, &handle->cleanup_hook) == napi_ok &&
                  uv_poll_start(&handle->poll, UV_READABLE, on_poll) == 0;
  return attached ? value : NULL;
}

// Takes over the socket, also when it fails. Returns the handle's value, or a negated errno.
static napi_value watch(napi_env env, const struct udp_socket *udp, napi_value on_readable) {
  uv_loop_t *loop;
  struct handle *handle = calloc(1, sizeof *handle);
  if (!handle || napi_get_uv_event_loop(env, &loop) != napi_ok || uv_poll_init(loop, &handle->poll, udp->fd) < 0) {
    close(udp->fd);
    free(handle);
    return integer_value(env, -ENOMEM);
  }
  handle->udp = *udp;
  handle->poll.data = handle;
  handle->env = env;
  handle->owners = 1;
  napi_value value = attach(handle, on_readable);
  if (value) return value;
  close_handle(handle);
  return integer_value(env, -ENOMEM);
}

napi_value udp_open(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  struct address address;
  char device[32];
  bool is_address = read_address(&args, &address);
  address.port = read_integer(&args, UINT16_MAX);
  bool is_name = read_string(&args, device, sizeof device);
  napi_value on_readable = read_function(&args);
  if (!args.ok) return NULL;
  if (!is_address) return integer_value(env, -EINVAL);
  if (!is_name) return integer_value(env, -ENODEV);

  struct udp_socket udp;
  int status = bind_socket(&udp, &address, device, false);
  return status < 0 ? integer_value(env, status) : watch(env, &udp, on_readable);
}

napi_value udp_adopt(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  int fd = (int)read_integer(&args, INT32_MAX);
  napi_value on_readable = read_function(&args);
  if (!args.ok) return NULL;

  struct udp_socket udp;
  int status = describe_socket(&udp, fd);
  return status < 0 ? integer_value(env, status) : watch(env, &udp, on_readable);
}

const struct udp_socket *read_socket(struct arguments *args) {
  struct handle *handle = read_external(args, &HANDLE_TAG);
  return handle ? &handle->udp : NULL;
}

napi_value udp_bound_address(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  const struct udp_socket *udp = read_socket(&args);
  uint32_t *words = read_array(&args, napi_uint32_array, ADDRESS_WORDS);
  if (args.ok) memcpy(words, &udp->bound, sizeof udp->bound);
  return NULL;
}

napi_value udp_set_ref(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  struct handle *handle = read_external(&args, &HANDLE_TAG);
  bool keep_alive = read_boolean(&args);
  if (args.ok && handle->udp.fd >= 0) (keep_alive ? uv_ref : uv_unref)((uv_handle_t *)&handle->poll);
  return NULL;
}

napi_value udp_set_reading(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  struct handle *handle = read_external(&args, &HANDLE_TAG);
  bool reading = read_boolean(&args);
  if (!args.ok || handle->udp.fd < 0) return NULL;
  if (reading)
    uv_poll_start(&handle->poll, UV_READABLE, on_poll);
  else
    uv_poll_stop(&handle->poll);
  return NULL;
}

napi_value udp_close(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  struct handle *handle = read_external(&args, &HANDLE_TAG);
  if (args.ok) close_handle(handle);
  return NULL;
}
