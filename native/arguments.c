#include "arguments.h"

#include <string.h>

struct arguments arguments_of(napi_env env, napi_callback_info info) {
  struct arguments args = {.env = env};
  size_t count = MAX_ARGUMENTS;  // Missing arguments become `undefined`.
  args.ok = napi_get_cb_info(env, info, &count, args.values, NULL, NULL) == napi_ok;
  return args;
}

bool require(struct arguments *args, bool condition, const char *message) {
  if (args->ok && !condition) {
    napi_throw_range_error(args->env, "ERR_OUT_OF_RANGE", message);
    args->ok = false;
  }
  return args->ok;
}

static bool require_type(struct arguments *args, bool condition, const char *message) {
  if (args->ok && !condition) {
    napi_throw_type_error(args->env, "ERR_INVALID_ARG_TYPE", message);
    args->ok = false;
  }
  return args->ok;
}

static napi_value next_value(struct arguments *args) {
  return args->values[args->next++];
}

uint32_t read_integer(struct arguments *args, uint32_t max) {
  double number = 0;
  require_type(args, napi_get_value_double(args->env, next_value(args), &number) == napi_ok, "expected a number");
  bool fits = number >= 0 && number <= max && number == (uint32_t)number;
  return require(args, fits, "a number is out of range") ? (uint32_t)number : 0;
}

bool read_boolean(struct arguments *args) {
  bool value = false;
  napi_status status = napi_get_value_bool(args->env, next_value(args), &value);
  return require_type(args, status == napi_ok, "expected a boolean") && value;
}

static void *read_typed_array(struct arguments *args, napi_typedarray_type expected, size_t *elements) {
  // Node leaves the type unset for a kind of array that Node-API has no name for.
  napi_typedarray_type type = napi_biguint64_array;
  void *data = NULL;
  napi_status status = napi_get_typedarray_info(args->env, next_value(args), &type, elements, &data, NULL, NULL);
  if (require_type(args, status == napi_ok && type == expected, "expected another kind of typed array")) return data;
  *elements = 0;
  return NULL;
}

struct bytes read_bytes(struct arguments *args) {
  struct bytes bytes;
  bytes.data = read_typed_array(args, napi_uint8_array, &bytes.length);
  return bytes;
}

void *read_array(struct arguments *args, napi_typedarray_type type, size_t min_elements) {
  size_t elements;
  void *data = read_typed_array(args, type, &elements);
  return require(args, elements >= min_elements, "an array is too short") ? data : NULL;
}

bool read_string(struct arguments *args, char *text, size_t capacity) {
  enum { MAX_UTF8_CHARACTER_BYTES = 4 };  // Node truncates silently, and only between characters.
  size_t length = 0;
  napi_status status = napi_get_value_string_utf8(args->env, next_value(args), text, capacity, &length);
  return require_type(args, status == napi_ok, "expected a string") && length + MAX_UTF8_CHARACTER_BYTES < capacity &&
         strlen(text) == length;
}

static bool has_type(napi_env env, napi_value value, napi_valuetype expected) {
  napi_valuetype type;
  return napi_typeof(env, value, &type) == napi_ok && type == expected;
}

napi_value read_function(struct arguments *args) {
  napi_value value = next_value(args);
  return require_type(args, has_type(args->env, value, napi_function), "expected a function") ? value : NULL;
}

void *read_external(struct arguments *args, const napi_type_tag *tag) {
  napi_value value = next_value(args);
  bool tagged = false;
  void *data = NULL;
  if (has_type(args->env, value, napi_external)) napi_check_object_type_tag(args->env, value, tag, &tagged);
  if (require_type(args, tagged, "expected a handle")) napi_get_value_external(args->env, value, &data);
  return data;
}

napi_value integer_value(napi_env env, int32_t integer) {
  napi_value value = NULL;
  napi_create_int32(env, integer, &value);
  return value;
}
