// The accelerator's exports. src/runtime/native/addon.ts gives their types.
#include "cipher.h"
#ifdef __linux__
#include "udp.h"
#endif

enum { INTERFACE_VERSION = 3 };

#define METHOD(name, function) \
  { .utf8name = name, .method = function, .attributes = napi_enumerable }
#define VALUE(name, constant) \
  { .utf8name = name, .value = constant, .attributes = napi_enumerable }
#define DEFINE(env, object, properties) \
  (napi_define_properties(env, object, sizeof properties / sizeof *properties, properties) == napi_ok)

#ifdef __linux__
static bool export_udp(napi_env env, napi_value exports) {
  const napi_property_descriptor methods[] = {
      METHOD("open", udp_open),
      METHOD("bindShared", udp_bind_shared),
      METHOD("adopt", udp_adopt),
      METHOD("abilities", udp_abilities),
      METHOD("boundAddress", udp_bound_address),
      METHOD("sourceAddress", udp_source_address),
      METHOD("formatAddress", format_address),
      METHOD("receive", udp_receive),
      METHOD("send", udp_send),
      METHOD("setRef", udp_set_ref),
      METHOD("setReading", udp_set_reading),
      METHOD("close", udp_close),
  };
  napi_value udp;
  return napi_create_object(env, &udp) == napi_ok && DEFINE(env, udp, methods) &&
         napi_set_named_property(env, exports, "udp", udp) == napi_ok;
}
#endif

NAPI_MODULE_INIT() {
  napi_value source_hash = NULL;  // Tells the build script whether this binary is current.
  napi_create_string_utf8(env, SOURCE_HASH, NAPI_AUTO_LENGTH, &source_hash);
  const napi_property_descriptor properties[] = {
    VALUE("interfaceVersion", integer_value(env, INTERFACE_VERSION)),
    VALUE("sourceHash", source_hash),
    METHOD("seal", seal_payloads),
    METHOD("open", open_payloads),
    METHOD("protect", protect_headers),
    METHOD("unprotect", unprotect_headers),
#if HAS_HMAC
    METHOD("hmac", compute_hmac),
#endif
  };
  bool ready = init_contexts(env) && DEFINE(env, exports, properties);
#ifdef __linux__
  ready = ready && export_udp(env, exports);
#endif
  if (!ready) napi_throw_error(env, NULL, "the accelerator could not start");
  return exports;
}
