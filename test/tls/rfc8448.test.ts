import { X509Certificate } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { TLS_AES_128_GCM_SHA256 } from '../../src/core/tls/cipher-suites.js';
import { EMPTY } from '../../src/core/tls/codec.js';
import { readCodePoints, readKeyShare, readServerName } from '../../src/core/tls/extensions.js';
import { hkdfExpandLabel, hkdfExtract } from '../../src/core/tls/hkdf.js';
import { KeySchedule, ticketPsk } from '../../src/core/tls/key-schedule.js';
import * as messages from '../../src/core/tls/messages.js';
import { verifyTranscript } from '../../src/core/tls/signatures.js';

const hex = (text: string): Buffer => Buffer.from(text.replace(/\s/g, ''), 'hex');

const clientHello = hex(`
  010000c00303cb34ecb1e78163ba1c38c6dacb196a6dffa21a8d9912ec18a2ef6283024dece7000006130113031302010000910000000b00
  09000006736572766572ff01000100000a00140012001d0017001800190100010101020103010400230000003300260024001d002099381d
  e560e4bd43d23d8e435a7dbafeb3c06e51c13cae4d5413691e529aaf2c002b0003020304000d0020001e0403050306030203080408050806
  04010501060102010402050206020202002d00020101001c00024001`);
const serverHello = hex(`
  020000560303a6af06a4121860dc5e6e60249cd34c95930c8ac5cb1434dac155772ed3e2692800130100002e00330024001d0020c9828876
  112095fe66762bdbf7c672e156d6cc253b833df1dd69b1b04e751f0f002b00020304`);
const sharedSecret = hex('8bd4054fb55b9d63fdfbacf9f04b9f0d35e6d63f537563efd46272900f89492d');
const encryptedExtensions = hex('080000240022000a00140012001d00170018001901000101010201030104001c0002400100000000');
const certificate = hex(`
  0b0001b9000001b50001b0308201ac30820115a003020102020102300d06092a864886f70d01010b0500300e310c300a0603550403130372
  7361301e170d3136303733303031323335395a170d3236303733303031323335395a300e310c300a0603550403130372736130819f300d06
  092a864886f70d010101050003818d0030818902818100b4bb498f8279303d980836399b36c6988c0c68de55e1bdb826d3901a2461eafd2d
  e49a91d015abbc9a95137ace6c1af19eaa6af98c7ced43120998e187a80ee0ccb0524b1b018c3e0b63264d449a6d38e22a5fda4308467480
  30530ef0461c8ca9d9efbfae8ea6d1d03e2bd193eff0ab9a8002c47428a6d35a8d88d79f7f1e3f0203010001a31a301830090603551d1304
  023000300b0603551d0f0404030205a0300d06092a864886f70d01010b05000381810085aad2a0e5b9276b908c65f73a7267170618a54c5f
  8a7b337d2df7a594365417f2eae8f8a58c8f8172f9319cf36b7fd6c55b80f21a03015156726096fd335e5e67f2dbf102702e608ccae6bec1
  fc63a42a99be5c3eb7107c3c54e9b9eb2bd5203b1c3b84e0a8b2f759409ba3eac9d91d402dcc0cc8f8961229ac9187b42b4de10000`);
const certificateVerify = hex(`
  0f000084080400805a747c5d88fa9bd2e55ab085a61015b7211f824cd484145ab3ff52f1fda8477b0b7abc90db78e2d33a5c141a078653fa
  6bef780c5ea248eeaaa785c4f394cab6d30bbe8d4859ee511f602957b15411ac027671459e46445c9ea58c181e818e95b8c3fb0bf3278409
  d3be152a3da5043e063dda65cdf5aea20d53dfacd42f74f3`);
const serverFinished = hex('140000209b9b141d906337fbd2cbdce71df4deda4ab42c309572cb7fffee5454b78f0718');

describe('RFC 8448, section 3', () => {
  it('decodes the hellos', () => {
    const client = messages.decodeClientHello(clientHello);
    expect(client.suiteIds).toEqual([0x1301, 0x1303, 0x1302]);
    expect(client.extensions.required('server_name', readServerName)).toBe('server');
    expect(client.extensions.required('supported_groups', readCodePoints)).toHaveLength(9);
    const server = messages.decodeServerHello(serverHello);
    expect(server).toMatchObject({ isRetry: false, suiteId: 0x1301 });
    expect(server.extensions.required('key_share', readKeyShare).groupId).toBe(0x1d);
  });

  it('derives its secrets, and verifies its CertificateVerify and Finished', () => {
    const suite = TLS_AES_128_GCM_SHA256;
    const keys = new KeySchedule(suite).record(clientHello).record(serverHello);
    const handshake = keys.deriveHandshakeSecrets(sharedSecret);
    expect(handshake.client).toEqual(hex('b3eddb126e067f35a780b3abf45e2d8f3b1a950738f52e9600746a0e27a55a21'));
    expect(handshake.server).toEqual(hex('b67b7d690cc16c4e75e54213cb2d37b4e9c912bcded9105d42befd59d391ad38'));
    expect(hkdfExpandLabel('sha256', handshake.server, 'iv', EMPTY, 12)).toEqual(hex('5d313eb2671276ee13000b30'));

    keys.record(encryptedExtensions).record(certificate);
    const { publicKey } = new X509Certificate(messages.decodeCertificate(certificate)[0]);
    verifyTranscript('server', keys.transcriptHash(), publicKey, messages.decodeCertificateVerify(certificateVerify));
    expect(keys.record(certificateVerify).finished('server')).toEqual(messages.decodeFinished(serverFinished, 32));

    const application = keys.record(serverFinished).deriveApplicationSecrets();
    expect(application.client).toEqual(hex('9e40646ce79a7f9dc05af8889bce6552875afa0b06df0087f792ebb7c17504a5'));
    expect(application.server).toEqual(hex('a11af9f05531f856ad47116b45a950328204b4f44bfb6b3a4b4f1f3fcb631643'));

    const resumption = keys
      .record(messages.encodeMessage('Finished', keys.finished('client')))
      .deriveResumptionSecret();
    expect(ticketPsk(suite, resumption, hex('0000'))).toEqual(
      hex('4ecd0eb6ec3b4d87f5d6028f922ca4c5851a277fd41311c9e62d2c9492e1c4f3'),
    );
  });
});

it('derives the Initial secret of RFC 9001, appendix A.1', () => {
  const initial = hkdfExtract('sha256', hex('38762cf7f55934b34d179ae6a4c80cadccbb7f0a'), hex('8394c8f03e515708'));
  expect(hkdfExpandLabel('sha256', initial, 'client in', EMPTY, 32)).toEqual(
    hex('c00cf151ca5be075ed0ebfb5c80323c42d6b7db67881289af4008f1f6c357aea'),
  );
  expect(() => hkdfExpandLabel('sha256', initial, 'client in', EMPTY, 33)).toThrow(RangeError);
});
