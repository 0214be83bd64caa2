// Packet protection for a batch, in place (RFC 9001, section 5).
//
// Keys live in JavaScript. A thread has one OpenSSL context for each algorithm and operation, and gives it a new key
// when a call brings one. That costs less than sealing a packet, and leaves nothing per connection to allocate or free.
#pragma once

#include <openssl/evp.h>

#include "arguments.h"

// OpenSSL 1.1.1 lacks the interface, and node:crypto then does the work.
#define HAS_HMAC (OPENSSL_VERSION_NUMBER >= 0x30000000L)

enum hash { HASH_SHA256, HASH_SHA384, HASH_COUNT };
enum aead { AES_128_GCM, AES_256_GCM, CHACHA20_POLY1305, AEAD_COUNT };
enum operation { SEAL, OPEN, PROTECT, UNPROTECT, OPERATION_COUNT };
enum { MAX_BATCH_PACKETS = 256, NONCE_BYTES = 12, MAX_KEY_BYTES = 32, CONTEXT_COUNT = AEAD_COUNT * OPERATION_COUNT };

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

struct context {
  EVP_CIPHER_CTX *evp;
  uint8_t key[MAX_KEY_BYTES];
};

// Each context is made at its first use.
struct thread_state {
  struct context contexts[CONTEXT_COUNT];
#if HAS_HMAC
  EVP_MAC_CTX *hmacs[HASH_COUNT];
#endif
};

// Reads the arguments that all four operations begin with.
void read_batch(struct arguments *args, size_t iv_bytes, struct batch *batch);
size_t key_bytes(enum aead aead);

// Gives the thread its contexts, which a finalizer frees.
bool init_contexts(napi_env env);
struct thread_state *thread_state_of(napi_env env);
// Returns NULL if OpenSSL fails.
EVP_CIPHER_CTX *keyed_context(napi_env env, const struct batch *batch, enum operation operation);
napi_value throw_cipher_failure(napi_env env);

napi_value compute_hmac(napi_env env, napi_callback_info info);
napi_value seal_payloads(napi_env env, napi_callback_info info);
napi_value open_payloads(napi_env env, napi_callback_info info);
napi_value protect_headers(napi_env env, napi_callback_info info);
napi_value unprotect_headers(napi_env env, napi_callback_info info);
