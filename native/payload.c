// Payload protection (RFC 9001, section 5.3).
#include <openssl/err.h>

#include "cipher.h"

enum { TAG_BYTES = 16 };

static const double MAX_PACKET_NUMBER = 0x1p62;

struct payloads {
  struct batch batch;
  uint64_t packet_numbers[MAX_BATCH_PACKETS];
  uint32_t nonce_space;
};

static void read_payloads(struct arguments *args, struct payloads *payloads) {
  struct batch *batch = &payloads->batch;
  read_batch(args, NONCE_BYTES, batch);
  const double *packet_numbers = read_array(args, napi_float64_array, MAX_BATCH_PACKETS);
  payloads->nonce_space = read_integer(args, UINT32_MAX);
  for (uint32_t i = batch->from; i < batch->to && args->ok; i++) {
    double number = packet_numbers[i];
    require(args, batch->packets[i].start <= batch->packets[i].payload_start, "a payload starts before its packet");
    if (require(args, number >= 0 && number <= MAX_PACKET_NUMBER, "a packet number is out of range")) {
      payloads->packet_numbers[i] = (uint64_t)number;
    }
  }
}

static bool has_room_for_tag(const struct packet *packet) {
  return (uint64_t)packet->payload_start + TAG_BYTES <= packet->end;
}

// Sets the nonce, takes in the header, and encrypts or decrypts the payload. The tag is left to the caller.
static bool transform(EVP_CIPHER_CTX *context, const struct payloads *payloads, uint32_t index) {
  const struct batch *batch = &payloads->batch;
  const uint8_t *iv = batch->key + key_bytes(batch->aead);
  uint8_t nonce[NONCE_BYTES];
  for (int i = 0; i < 4; i++) nonce[3 - i] = iv[3 - i] ^ (uint8_t)(payloads->nonce_space >> 8 * i);
  for (int i = 0; i < 8; i++) nonce[11 - i] = iv[11 - i] ^ (uint8_t)(payloads->packet_numbers[index] >> 8 * i);

  const struct packet *packet = &batch->packets[index];
  uint8_t *payload = batch->bytes + packet->payload_start;
  int header_bytes = (int)(packet->payload_start - packet->start);
  int payload_bytes = (int)(packet->end - TAG_BYTES - packet->payload_start);
  int written;
  return EVP_CipherInit_ex(context, NULL, NULL, NULL, nonce, -1) &&
         EVP_CipherUpdate(context, NULL, &written, payload - header_bytes, header_bytes) &&
         EVP_CipherUpdate(context, payload, &written, payload, payload_bytes);
}

static bool seal_packet(EVP_CIPHER_CTX *context, const struct payloads *payloads, uint32_t index) {
  uint8_t *tag = payloads->batch.bytes + payloads->batch.packets[index].end - TAG_BYTES;
  int written;
  return transform(context, payloads, index) && EVP_CipherFinal_ex(context, tag, &written) &&
         EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, TAG_BYTES, tag) > 0;
}

static bool open_packet(EVP_CIPHER_CTX *context, const struct payloads *payloads, uint32_t index) {
  if (!has_room_for_tag(&payloads->batch.packets[index])) return false;
  uint8_t *tag = payloads->batch.bytes + payloads->batch.packets[index].end - TAG_BYTES;
  int written;
  bool authentic = transform(context, payloads, index) &&
                   EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, TAG_BYTES, tag) > 0 &&
                   EVP_CipherFinal_ex(context, tag, &written) > 0;
  if (!authentic) ERR_clear_error();
  return authentic;
}

napi_value seal_payloads(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  struct payloads payloads;
  const struct batch *batch = &payloads.batch;
  read_payloads(&args, &payloads);
  for (uint32_t i = batch->from; i < batch->to && args.ok; i++) {
    require(&args, has_room_for_tag(&batch->packets[i]), "a packet has no room for its tag");
  }
  if (!args.ok) return NULL;

  EVP_CIPHER_CTX *context = keyed_context(env, batch, SEAL);
  if (!context) return throw_cipher_failure(env);
  for (uint32_t i = batch->from; i < batch->to; i++) {
    if (!seal_packet(context, &payloads, i)) return throw_cipher_failure(env);
  }
  return NULL;
}

napi_value open_payloads(napi_env env, napi_callback_info info) {
  struct arguments args = arguments_of(env, info);
  struct payloads payloads;
  const struct batch *batch = &payloads.batch;
  read_payloads(&args, &payloads);
  uint8_t *authentic = read_array(&args, napi_uint8_array, MAX_BATCH_PACKETS);
  if (!args.ok) return NULL;

  EVP_CIPHER_CTX *context = keyed_context(env, batch, OPEN);
  if (!context) return throw_cipher_failure(env);
  for (uint32_t i = batch->from; i < batch->to; i++) authentic[i] = open_packet(context, &payloads, i);
  return NULL;
}
