import { execFileSync } from 'node:child_process';
import { createPrivateKey, randomBytes, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { get as getHttp1 } from 'node:https';
import { createServer, type AddressInfo } from 'node:net';
import { networkInterfaces } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createCertificate } from '../../src/index.js';
import { expectFailure, expectSuccess, HOST, mpquic, serve, sha256, shell, temporaryDirectory } from './command.js';

const LARGE = randomBytes(700_000);
const ODD_NAMES = ['a b.txt', '100%.txt', '%2e%2e', 'a#b?c.txt', '日本語.txt', `<img src=x onerror="alert('&')">`];

describe('a directory', () => {
  const cleanups: (() => unknown)[] = [];
  let server: Awaited<ReturnType<typeof serve>>;
  let ca: string;

  beforeAll(async () => {
    const directory = temporaryDirectory((action) => cleanups.unshift(action));
    const { cert, key } = await createCertificate();
    ca = cert;
    const encrypted = { type: 'pkcs8', format: 'der', cipher: 'aes-128-cbc', passphrase: ' open sesame' } as const;
    const files = {
      secret: 'secret',
      'www-private/secret': 'secret',
      'cert.der': new X509Certificate(cert).raw,
      passphrase: '\ufeff open sesame\r\n',
      'www/key.der': createPrivateKey(key).export(encrypted),
      'www/.env': 'secret',
      'www/.git/config': 'secret',
      'www/digits.txt': '0123456789',
      'www/empty': '',
      'www/large': LARGE,
      'www/site/index.html': '<p>home',
      'www/site/style.css': 'p{}',
      ...Object.fromEntries(ODD_NAMES.map((name) => [`www/odd/${name}`, name])),
    };
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(join(directory, name)), { recursive: true });
      writeFileSync(join(directory, name), content);
    }
    const links = {
      inside: 'digits.txt',
      outside: '../secret',
      up: '..',
      sibling: '../www-private',
      hidden: '.env',
      key: 'key.der',
      device: '/dev/zero',
      loop: 'loop',
    };
    for (const [name, target] of Object.entries(links)) symlinkSync(target, join(directory, 'www', name));
    execFileSync('mkfifo', [join(directory, 'www/fifo')]);
    const args = ['--cert', 'cert.der', '--key', 'www/key.der', '--passphrase-file', 'passphrase'];
    server = await serve(args, directory, (action) => cleanups.unshift(action));
  });

  afterAll(async () => {
    for (const action of cleanups) await action();
  });

  test('files come with their type and length', async () => {
    expect(await server.request('/site/style.css?v=1')).toMatchObject({
      status: 200,
      text: 'p{}',
      headers: { 'content-type': 'text/css; charset=utf-8', 'content-length': '3' },
    });
    expect(await server.request('/large', { method: 'HEAD' })).toMatchObject({
      text: '',
      headers: { 'content-type': 'application/octet-stream', 'content-length': '700000' },
    });
    expect(await server.request('/empty')).toMatchObject({ status: 200, text: '' });
    expect((await server.request('/inside')).text).toBe('0123456789');
    expect(sha256((await server.request('/large')).body)).toBe(sha256(LARGE));
  });

  test.each([
    ...['/../secret', '/%2e%2e/secret', '/..%2fsecret', '/site/%2E%2E%2F%2E%2E%2Fsecret', '/..%5csecret'],
    ...['/%252e%252e/secret', '/digits.txt%00', '/digits.txt/', `/${'x'.repeat(300)}`],
    ...['/outside', '/up/secret', '/sibling/secret', '/loop'],
    ...['/.env', '/%2eenv', '/.git/config', '/hidden', '/key.der', '/key', '/fifo', '/device'],
  ])('%s is not there', async (path) => {
    expect(await server.request(path)).toMatchObject({ status: 404, text: 'no such file\n' });
  });

  test('broken escapes and other methods are refused', async () => {
    for (const path of ['/%', '/%c0%ae%c0%ae/secret']) expect((await server.request(path)).status).toBe(400);
    for (const method of ['PUT', 'DELETE'])
      expect(await server.request('/new', { method })).toMatchObject({ status: 405, headers: { allow: 'GET, HEAD' } });
  });

  test('a directory gives its index page, at a path that ends in a slash', async () => {
    expect(await server.request('//site')).toMatchObject({ status: 301, headers: { location: '/site/' } });
    expect((await server.request('/site/')).text).toBe('<p>home');
  });

  test('a listing shows only what is served', async () => {
    const links = [...(await server.request('/')).text.matchAll(/href="(.*?)"/g)].map(([, href]) => href);
    expect(links).toEqual(['odd/', 'site/', 'digits.txt', 'empty', 'inside', 'large']);
  });

  test('odd names are escaped in a listing, and its links lead to them', async () => {
    const { text } = await server.request('/odd/');
    expect(text).not.toContain('<img');
    const links = [...text.matchAll(/href="(.*?)"/g)].map(([, href]) => href.replaceAll('&#39;', "'")).slice(1);
    const contents = await Promise.all(links.map(async (href) => (await server.request(`/odd/${href}`)).text));
    expect(contents).toEqual(ODD_NAMES.toSorted());
  });

  test.each([
    ['bytes=2-4', 206, '234', 'bytes 2-4/10'],
    ['bytes=7-', 206, '789', 'bytes 7-9/10'],
    ['bytes=-2', 206, '89', 'bytes 8-9/10'],
    ['bytes=8-99', 206, '89', 'bytes 8-9/10'],
    ['bytes=-99', 200, '0123456789', undefined],
    ['bytes=0-1,5-6', 200, '0123456789', undefined],
    ['lines=1-2', 200, '0123456789', undefined],
    ['bytes=10-', 416, 'the range is outside the file\n', 'bytes */10'],
  ])('the range %s gives %i', async (range, ...expected) => {
    const { status, text, headers } = await server.request('/digits.txt', { headers: { range } });
    expect([status, text, headers['content-range']]).toEqual(expected);
  });

  test('conditions follow the validators', async () => {
    const { etag, 'last-modified': modified } = (await server.request('/digits.txt')).headers;
    const cases = [
      [{ 'if-none-match': `"other", ${etag}` }, 304],
      [{ 'if-none-match': '"other"', 'if-modified-since': modified }, 200],
      [{ 'if-modified-since': modified }, 304],
      [{ 'if-match': etag }, 200],
      [{ 'if-match': '"other"' }, 412],
      [{ 'if-unmodified-since': new Date(0).toUTCString() }, 412],
      [{ range: 'bytes=1-', 'if-range': etag }, 206],
      [{ range: 'bytes=1-', 'if-range': `W/${etag}` }, 200],
    ] as const;
    for (const [headers, status] of cases)
      expect((await server.request('/digits.txt', { headers })).status).toBe(status);
  });

  test('a file that shrinks while it is sent fails the response', async () => {
    const path = join(server.root, 'site/shrinking');
    writeFileSync(path, '');
    truncateSync(path, 1e9);
    const session = await server.connect();
    onTestFinished(() => session.destroy());
    const stream = session.request({ path: '/site/shrinking' });
    await stream.response;
    truncateSync(path, 0);
    await expect(stream.toArray()).rejects.toMatchObject({ code: 'ERR_HTTP3_RESET' });
  });

  test('TCP serves the same files, and points to HTTP/3', async () => {
    const [response] = (await once(getHttp1(`${server.url}/large`, { ca, agent: false }), 'response')) as [
      IncomingMessage,
    ];
    expect(response.headers['alt-svc']).toContain(`h3=":${server.port}"`);
    expect(sha256(Buffer.concat(await response.toArray()))).toBe(sha256(LARGE));
    const session = connectHttp2(server.url, { ca });
    onTestFinished(() => session.destroy());
    expect(sha256(Buffer.concat(await session.request({ ':path': '/large' }).toArray()))).toBe(sha256(LARGE));
  });

  test('what keeps it from starting is named', async () => {
    const tcp = createServer().listen(0, HOST);
    onTestFinished(() => void tcp.close());
    await once(tcp, 'listening');
    writeFileSync(join(server.directory, 'other.pem'), (await createCertificate()).key);
    const cases: [string[], RegExp][] = [
      [['www', '--port', server.port], /the port is in use/],
      [['www', '--port', String((tcp.address() as AddressInfo).port)], /TCP port \d+: address already in use/],
      [['secret'], /cannot serve secret: not a directory/],
      [['www', '--cert', 'cert.der', '--key', 'www/key.der'], /encrypted; give --passphrase-file/],
      [['www', '--cert', 'cert.der', '--key', 'other.pem'], /other.pem does not match/],
    ];
    const failing = (args: string[]) => mpquic(['serve', '--host', HOST, ...args], { cwd: server.directory });
    await Promise.all(cases.map(async ([args, cause]) => expectFailure(await failing(args), cause)));
  });
});

test('the command that it prints can be pasted', async () => {
  const directory = temporaryDirectory();
  const name = "it's (a) $file!.txt";
  mkdirSync(join(directory, 'www'));
  writeFileSync(join(directory, 'www', name), 'pasted');
  const [line] = await (await serve([], directory)).printed(/mpquic get .*/);
  expectSuccess(await shell(line, directory));
  expect(readFileSync(join(directory, name), 'utf8')).toBe('pasted');
});

const hasIPv6 = Object.values(networkInterfaces()).some((entries) => entries?.some(({ address }) => address === '::1'));

test.runIf(hasIPv6)('so can the one for an IPv6 address', async () => {
  const { printed, directory } = await serve(['--host', '[::1]']);
  const [line] = await printed(/mpquic get 'https:\/\/\[::1\].*/);
  expectSuccess(await shell(line, directory));
  expect(readFileSync(join(directory, 'index.html'), 'utf8')).toContain('<h1>/</h1>');
});

test('SIGTERM lets a download finish', async () => {
  const server = await serve();
  // More than flow control lets the server send ahead of the reader.
  const file = Buffer.alloc(6e6, 'x');
  writeFileSync(join(server.root, 'file'), file);
  const session = await server.connect();
  const stream = session.request({ path: '/file' });
  await stream.response;
  server.child.kill('SIGTERM');
  await once(session, 'goaway');
  expect(Buffer.concat(await stream.toArray()).equals(file)).toBe(true);
  expectSuccess(await server.outcome);
});
