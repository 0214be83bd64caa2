// Packet protection for a batch, in place (RFC 9001, section 5).
//
// Keys live in JavaScript. A thread has one OpenSSL context for each algorithm and operation, and gives it a new key
// when a call brings one. That costs less than sealing a packet, and leaves nothing per connection to allocate or free.
#pragma once

#include <openssl/evp.h>

#include "arguments.h"

enum aead { AES_128_GCM, AES_256_GCM, CHACHA20_POLY1305, AEAD_COUNT };
enum operation { SEAL, OPEN, PROTECT, UNPROTECT, OPERATION_COUNT };
enum { MAX_BATCH_PACKETS = 64, NONCE_BYTES = 12 };

// An entry of `PacketBatch.offsets`.
struct packet {
  uint32_t start, packet_number_start, payload_start, end;
};

enum { PACKET_WORDS = sizeof(struct packet) / sizeof(uint32_t) };

struct batch {
  enum aead aead;
  const uint8_t *key;  // For payloads, the IV follows it.
  uint8_t *bytes;
  uint32_t from, to;
  // A copy, since the original may be shared with another thread or overlap `bytes`. Each `end` is within `bytes`.
  struct packet packets[MAX_BATCH_PACKETS];
};

// Reads the arguments that all four operations begin with.
void read_batch(struct arguments *args, size_t iv_bytes, struct batch *batch);
size_t key_bytes(enum aead aead);

// Gives the thread its contexts, which a finalizer frees.
bool init_contexts(napi_env env);
// Returns NULL if OpenSSL fails.
EVP_CIPHER_CTX *keyed_context(napi_env env, const struct batch *batch, enum operation operation);
napi_value throw_cipher_failure(napi_env env);

napi_value seal_payloads(napi_env env, napi_callback_info info);
napi_value open_payloads(napi_env env, napi_callback_info info);
napi_value protect_headers(napi_env env, napi_callback_info info);
napi_value unprotect_headers(napi_env env, napi_callback_info info);
