// Header protection (RFC 9001, section 5.4).
#include <string.h>

#include "cipher.h"

enum { SAMPLE_BYTES = 16, MAX_PACKET_NUMBER_BYTES = 4, LONG_HEADER_BIT = 0x80 };

typedef uint8_t block[SAMPLE_BYTES];

// Replaces each sample with its mask (sections 5.4.3 and 5.4.4).
static bool make_masks(EVP_CIPHER_CTX *context, enum aead aead, block *blocks, uint32_t count) {
  static const uint8_t zeros[1 + MAX_PACKET_NUMBER_BYTES];
  int written;
  if (aead != CHACHA20_POLY1305) {
    return EVP_CipherUpdate(context, (uint8_t *)blocks, &written, (uint8_t *)blocks, (int)count * SAMPLE_BYTES);
  }
  for (uint32_t i = 0; i < count; i++) {
    // OpenSSL's IV is the counter followed by the nonce, which is the sample as it stands.
    if (!EVP_CipherInit_ex(context, NULL, NULL, NULL, blocks[i], -1)) return false;
    if (!EVP_CipherUpdate(context, blocks[i], &written, zeros, sizeof zeros)) return false;
  }
  return true;
}

// Section 5.4.1.
static void apply_mask(uint8_t *bytes, const struct packet *packet, const block mask, enum operation operation) {
  uint8_t before = bytes[packet->start];
  uint8_t after = before ^ (mask[0] & (before & LONG_HEADER_BIT ? 0x0f : 0x1f));
  bytes[packet->start] = after;
  int packet_number_bytes = ((operation == UNPROTECT ? after : before) & 0x03) + 1;
  // Always four steps, so that the time taken does not give the length away (section 9.5).
  for (int i = 0; i < MAX_PACKET_NUMBER_BYTES; i++) {
    bytes[packet->packet_number_start + i] ^= mask[1 + i] & -(i < packet_number_bytes);
  }
}

static napi_value mask_headers(napi_env env, napi_callback_info info, enum operation operation) {
  struct arguments args = arguments_of(env, info);
  struct batch batch;
  read_batch(&args, 0, &batch);
  block blocks[MAX_BATCH_PACKETS];
  for (uint32_t i = batch.from; i < batch.to && args.ok; i++) {
    const struct packet *packet = &batch.packets[i];
    uint64_t sample_start = (uint64_t)packet->packet_number_start + MAX_PACKET_NUMBER_BYTES;
    require(&args, packet->start < packet->packet_number_start, "a packet number starts before its header");
    if (require(&args, sample_start + SAMPLE_BYTES <= packet->end, "a packet is too short to sample")) {
      memcpy(blocks[i], batch.bytes + sample_start, SAMPLE_BYTES);
    }
  }
  if (!args.ok || batch.from >= batch.to) return NULL;

  EVP_CIPHER_CTX *context = keyed_context(env, &batch, operation);
  if (!context || !make_masks(context, batch.aead, blocks + batch.from, batch.to - batch.from)) {
    return throw_cipher_failure(env);
  }
  for (uint32_t i = batch.from; i < batch.to; i++) apply_mask(batch.bytes, &batch.packets[i], blocks[i], operation);
  return NULL;
}

napi_value protect_headers(napi_env env, napi_callback_info info) {
  return mask_headers(env, info, PROTECT);
}

napi_value unprotect_headers(napi_env env, napi_callback_info info) {
  return mask_headers(env, info, UNPROTECT);
}
