export const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

const TOKEN = '00'.repeat(16);

/** One of each kind, most of them acceptable on a new connection. */
// prettier-ignore
export const FRAMES = [
  '00 00', '01', '02 00 00 00 00', '03 02 00 01 00 00 00 01 00 01', '04 00 07 09', '05 00 07', '06 00 04 04000000',
  '07 01 aa', '0a 00 02 6869', '0f 01 07 02 6869', '0b 02 00', '10 bfffffff', '11 00 bfffffff', '12 7fff', '13 7fff',
  '14 00', '15 00 00', '16 00', `18 05 02 04 aabbccdd ${TOKEN}`, '19 01', '1a 0102030405060708', '1b 0102030405060708',
  '1c 00 00 00', '1d 07 01 61', '1e', '1f', '31 02 6869', '40af 05 09 43e8 03', '3e 01 00 00 00 00', '7e75 01 00',
  '7e75 00 00', '7e76 01 03', '7e77 00 04', `7e78 01 05 05 04 aabbccee ${TOKEN}`, '7e79 01 00', '7e7a 20', '7e7b 07',
  '7e7c 02 01', '24 00 07 09 02',
].map(hex);
