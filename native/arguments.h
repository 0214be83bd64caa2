// Reads a call's arguments in order, checking each. After the first bad one an exception is pending, `ok` is false
// and every reader returns zero, so a function reads them all and tests `ok` once.
//
// No reader runs JavaScript. A buffer therefore cannot be detached or shrunk between its check and its use.
#pragma once

#include <node_api.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { MAX_ARGUMENTS = 9 };

struct arguments {
  napi_env env;
  napi_value values[MAX_ARGUMENTS];
  size_t next;
  bool ok;
};

struct bytes {
  uint8_t *data;
  size_t length;
};

struct arguments arguments_of(napi_env env, napi_callback_info info);

// Throws a RangeError unless `condition` holds. Returns `ok`.
bool require(struct arguments *args, bool condition, const char *message);

uint32_t read_integer(struct arguments *args, uint32_t max);
bool read_boolean(struct arguments *args);
struct bytes read_bytes(struct arguments *args);
void *read_array(struct arguments *args, napi_typedarray_type type, size_t min_elements);
// Returns false, without throwing, for a string that does not fit or has a NUL in it.
bool read_string(struct arguments *args, char *text, size_t capacity);
napi_value read_function(struct arguments *args);
void *read_external(struct arguments *args, const napi_type_tag *tag);

napi_value integer_value(napi_env env, int32_t integer);
