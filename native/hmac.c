// The HMAC from which keys are derived. A handshake needs forty, and node:crypto makes an object for each.
#include "cipher.h"

#if HAS_HMAC
#include <openssl/core_names.h>

enum { MAX_DIGEST_BYTES = 48 };

static const char *const hash_names[HASH_COUNT] = {[HASH_SHA256] = "SHA256", [HASH_SHA384] = "SHA384"};

static EVP_MAC_CTX *new_context(enum hash hash) {
  EVP_MAC *mac = EVP_MAC_fetch(NULL, "HMAC", NULL);
  EVP_MAC_CTX *context = mac ? EVP_MAC_CTX_new(mac) : NULL;
  EVP_MAC_free(mac);
  const OSSL_PARAM parameters[] = {
      OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, (char *)hash_names[hash], 0),
      OSSL_PARAM_construct_end(),
  };
  if (context && EVP_MAC_CTX_set_params(context, parameters)) return context;
  EVP_MAC_CTX_free(context);
  return NULL;
}

napi_value compute_hmac(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  enum hash hash = read_integer(&args, HASH_COUNT - 1);
  struct bytes area = read_bytes(&args);
  size_t key_length = read_integer(&args, UINT16_MAX);
  size_t data_length = read_integer(&args, UINT16_MAX);
  bool fits = area.length >= MAX_DIGEST_BYTES && key_length + data_length <= area.length;
  if (!require(&args, fits, "the buffer is too short")) return NULL;

  struct thread_state *state = thread_state_of(env);
  if (state && !state->hmacs[hash]) state->hmacs[hash] = new_context(hash);
  EVP_MAC_CTX *context = state ? state->hmacs[hash] : NULL;
  size_t digest_length;
  bool done = context && EVP_MAC_init(context, area.data, key_length, NULL) &&
              EVP_MAC_update(context, area.data + key_length, data_length) &&
              EVP_MAC_final(context, area.data, &digest_length, area.length);
  return done ? integer_value(env, (int32_t)digest_length) : throw_cipher_failure(env);
}
#endif
