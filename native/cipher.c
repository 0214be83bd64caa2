#include "cipher.h"

#include <limits.h>
#include <openssl/crypto.h>
#include <openssl/err.h>
#include <stdlib.h>
#include <string.h>

static const struct algorithm {
  size_t key_bytes;
  const EVP_CIPHER *(*payload)(void);
  const EVP_CIPHER *(*header)(void);
} algorithms[AEAD_COUNT] = {
    [AES_128_GCM] = {16, EVP_aes_128_gcm, EVP_aes_128_ecb},
    [AES_256_GCM] = {32, EVP_aes_256_gcm, EVP_aes_256_ecb},
    [CHACHA20_POLY1305] = {32, EVP_chacha20_poly1305, EVP_chacha20},
};

size_t key_bytes(enum aead aead) {
  return algorithms[aead].key_bytes;
}

void read_batch(struct arguments *args, size_t iv_bytes, struct batch *batch) {
  batch->aead = read_integer(args, AEAD_COUNT - 1);
  struct bytes key = read_bytes(args);
  struct bytes bytes = read_bytes(args);
  const struct packet *packets = read_array(args, napi_uint32_array, MAX_BATCH_PACKETS * PACKET_WORDS);
  batch->from = read_integer(args, MAX_BATCH_PACKETS);
  batch->to = read_integer(args, MAX_BATCH_PACKETS);
  batch->key = key.data;
  batch->bytes = bytes.data;
  require(args, key.length == key_bytes(batch->aead) + iv_bytes, "the key or IV has the wrong length");
  require(args, bytes.length <= INT_MAX, "the buffer is too long for OpenSSL");
  for (uint32_t i = batch->from; i < batch->to && args->ok; i++) {
    batch->packets[i] = packets[i];
    require(args, batch->packets[i].end <= bytes.length, "a packet lies outside its buffer");
  }
}

static void free_contexts(napi_env env, void *data, void *hint) {
  (void)env, (void)hint;
  struct thread_state *state = data;
  for (size_t i = 0; i < CONTEXT_COUNT; i++) EVP_CIPHER_CTX_free(state->contexts[i].evp);
#if HAS_HMAC
  for (size_t i = 0; i < HASH_COUNT; i++) EVP_MAC_CTX_free(state->hmacs[i]);
#endif
  OPENSSL_cleanse(state, sizeof *state);
  free(state);
}

bool init_contexts(napi_env env) {
  struct thread_state *state = calloc(1, sizeof *state);
  if (state && napi_set_instance_data(env, state, free_contexts, NULL) == napi_ok) return true;
  free(state);
  return false;
}

struct thread_state *thread_state_of(napi_env env) {
  void *state;
  return napi_get_instance_data(env, &state) == napi_ok ? state : NULL;
}

EVP_CIPHER_CTX *keyed_context(napi_env env, const struct batch *batch, enum operation operation) {
  struct thread_state *state = thread_state_of(env);
  if (!state) return NULL;
  struct context *context = &state->contexts[batch->aead * OPERATION_COUNT + operation];
  const struct algorithm *algorithm = &algorithms[batch->aead];
  if (context->evp && CRYPTO_memcmp(context->key, batch->key, algorithm->key_bytes) == 0) return context->evp;

  const EVP_CIPHER *cipher = NULL;  // Naming it again would make OpenSSL look it up and allocate anew.
  if (!context->evp) {
    context->evp = EVP_CIPHER_CTX_new();
    cipher = operation == SEAL || operation == OPEN ? algorithm->payload() : algorithm->header();
  }
  memcpy(context->key, batch->key, algorithm->key_bytes);
  if (context->evp && !EVP_CipherInit_ex(context->evp, cipher, NULL, context->key, NULL, operation != OPEN)) {
    EVP_CIPHER_CTX_free(context->evp);
    context->evp = NULL;
  }
  return context->evp;
}

napi_value throw_cipher_failure(napi_env env) {
  ERR_clear_error();  // The queue is shared with Node, which would take our errors for its own.
  napi_throw_error(env, "ERR_CRYPTO_OPERATION_FAILED", "OpenSSL could not run the algorithm");
  return NULL;
}
