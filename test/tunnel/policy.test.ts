import { expect, test } from 'vitest';
import { AddressPolicy } from '../../src/tunnel/relay/address-policy.js';
import { formatUdpPath, parseAuthority, parseUdpPath } from '../../src/tunnel/target.js';

const words = (text: string) => text.trim().split(/\s+/);
const policy = (...allow: string[]) => new AddressPolicy(allow, () => ['198.51.100.9', '2001:db8::9']);

test('what is not public is refused in every spelling', () => {
  const ipv4 = words(`0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.0 100.100.100.200 127.0.0.1 127.255.255.255 168.63.129.16
    169.254.169.254 172.16.0.0 172.31.255.255 192.0.0.192 192.168.1.1 198.19.0.1 224.0.0.1 255.255.255.255 198.51.100.9`);
  const spellings = ipv4.flatMap((address) => {
    const hex = Buffer.from(address.split('.').map(Number)).toString('hex').replace(/.{4}/, '$&:');
    const prefixes = [
      '',
      '::ffff:',
      '0:0:0:0:0:FFFF:',
      '::',
      '::ffff:0:',
      '64:ff9b::',
      '64:ff9b:1::',
      '2001:db8::5efe:',
    ];
    return [...prefixes.map((prefix) => prefix + address), `::ffff:${hex}`, `64:ff9b::${hex}`, `2002:${hex}::1`];
  });
  const ipv6 = words(`:: ::1 0000:0:0:0:0:0:0:0001 fe80::1 fe80::1%eth0 fec0::1 fc00::1 fd00:ec2::254 ff02::1 100::1
    2001:0:4136:e378:8000:63bf:80ff:fffe 2001:DB8:0::9`);
  const notAddresses = words('localhost 127.1 0x7f000001 2130706433 0177.0.0.1');
  expect([...spellings, ...ipv6, ...notAddresses].filter((address) => policy().admit(address, 80))).toEqual([]);
});

test('the neighbours of those ranges are public', () => {
  const addresses = words(`9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 128.0.0.0 169.253.0.1
    172.15.255.255 172.32.0.0 192.169.0.0 223.255.255.255 2001:db8::1 64:ff9b::cb00:7105 2002:cb00:7105::1`);
  expect(addresses.map((address) => policy().admit(address, 80))).toEqual(addresses);
  expect(policy().admit('::ffff:cb00:7105', 80)).toBe('203.0.113.5');
});

test.each([
  ['10.0.0.0/8', '10.1.2.3', 1, true],
  ['10.0.0.0/8', '::ffff:10.1.2.3', 1, true],
  ['10.0.0.0/8', '64:ff9b::10.1.2.3', 1, false],
  ['10.0.0.0/9', '10.128.0.0', 1, false],
  ['127.0.0.1', '127.0.0.2', 22, false],
  ['127.0.0.1', '::1', 22, false],
  ['127.0.0.0/8', '0.0.0.0', 22, false],
  ['127.0.0.1:22', '127.0.0.1', 22, true],
  ['127.0.0.1/32:22', '127.0.0.1', 23, false],
  ['127.0.0.1:20-29', '127.0.0.1', 29, true],
  ['127.0.0.1:20-29', '127.0.0.1', 30, false],
  ['198.51.100.9:22', '198.51.100.9', 22, true],
  ['::1', '0::1', 22, true],
  ['[::1]:22', '::1', 22, true],
  ['[::1]:22', '::1', 23, false],
  ['::1/128:22', '::1', 22, true],
  ['[fd00::]/8:22', 'fd12::1', 22, true],
  ['[fd00::/8]:22', 'fc00::1', 22, false],
  ['::ffff:10.0.0.0/104', '10.9.9.9', 1, true],
  ['::/0', '127.0.0.1', 1, false],
  ['0.0.0.0/0', '::1', 1, false],
])('allowing %s, %s on port %i is admitted: %s', (rule, address, port, isAdmitted) => {
  expect(policy(rule).admit(address, port) !== undefined).toBe(isAdmitted);
});

test.each([
  '',
  'localhost',
  '10.0.0.0/33',
  '10.0.0.0/',
  '10/8',
  '::/129',
  '10.0.0.1:0',
  '10.0.0.1:65536',
  '10.0.0.1:9-8',
  ':22',
])('the rule "%s" is an error', (rule) => expect(() => policy(rule)).toThrow(/cannot allow/));

test('targets are read as RFC 9114 and RFC 9298 write them', () => {
  const target = { host: '2001:db8::42', port: 443 };
  expect(formatUdpPath(target)).toBe('/.well-known/masque/udp/2001%3Adb8%3A%3A42/443/');
  expect(parseUdpPath(formatUdpPath(target))).toEqual(target);
  expect(parseAuthority('[2001:db8::42]:443')).toEqual(target);
  for (const authority of words('a a:0 a:65536 :1 [a]:1 ::1:1 u@a:1 [fe80::1%25eth0]:1 a%00b:1 -a:1'))
    expect(parseAuthority(authority), authority).toBeUndefined();
  for (const path of words('/1/ a/0/ a/1 a/1/x a%00/1/ a%/1/ fe80%3A%3A1%25eth0/1/'))
    expect(parseUdpPath(`/.well-known/masque/udp/${path}`), path).toBeUndefined();
});
