import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import * as fs from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { native } from '../../src/index.js';
import {
  expectFailure,
  expectSuccess,
  HOST,
  mpquic,
  parseResult,
  scriptedServer,
  serve,
  sha256,
  shell,
  start,
  temporaryDirectory,
  TWO_PATHS,
} from './command.js';

const FILE = randomBytes(300_000);
const HALF = FILE.length / 2;
const WAIT = { timeout: 30_000, interval: 20 };

/** A scripted server, and `get` in a directory of its own. */
async function setUp(listener: (request: IncomingMessage, response: ServerResponse) => unknown) {
  const server = await scriptedServer(listener);
  const cwd = temporaryDirectory();
  const begin = (path: string, ...args: string[]) =>
    start(['get', server.url + path, '--pin', server.pin, ...args], { cwd });
  const get = (path: string, ...args: string[]) => begin(path, ...args).outcome;
  const inside = (name: string) => join(cwd, name);
  const files = () => fs.readdirSync(cwd).sort();
  return { ...server, cwd, begin, get, inside, files, hashOf: (name: string) => sha256(fs.readFileSync(inside(name))) };
}

const wholeFile = (_request: IncomingMessage, response: ServerResponse) => response.end(FILE);

test('a download from serve uses both paths, and --json says so', async () => {
  const { root, url, pin, directory } = await serve(['--scheduler', 'round-robin']);
  const file = randomBytes(2e6);
  fs.writeFileSync(join(root, 'ü 100%#.bin'), file);
  const args = ['get', `${url}/ü 100%25%23.bin`, '--pin', pin, '--json', '--qlog', 'traces', ...TWO_PATHS];
  const outcome = await mpquic(args, { cwd: directory });
  expectSuccess(outcome);
  expect(sha256(fs.readFileSync(join(directory, 'ü 100%#.bin')))).toBe(sha256(file));
  expect(fs.readdirSync(directory).sort()).toEqual(['traces', 'www', 'ü 100%#.bin']);
  expect(fs.readdirSync(join(directory, 'traces'))).toEqual([expect.stringMatching(/\.sqlog$/)]);

  const result = parseResult(outcome.stdout);
  expect(Object.keys(result)).toEqual(['bytes', 'seconds', 'dialect', 'native', 'paths']);
  expect(Object.keys(result.paths[0])).toEqual(['id', 'local', 'remote', 'bytesSent', 'bytesReceived', 'rttMs']);
  expect(result).toMatchObject({ bytes: file.length, dialect: 'ietf', native });
  expect(result.paths.map(({ bytesReceived }) => bytesReceived > 100_000)).toEqual([true, true]);
});

describe('the output', () => {
  test('standard output gets only the body, and --json goes to standard error', async () => {
    const { get, files } = await setUp(wholeFile);
    const { body, stderr } = await get('/file', '-o', '-', '--json', '--dialect', 'none', '--cc', 'cubic');
    expect(sha256(body)).toBe(sha256(FILE));
    expect(parseResult(stderr)).toMatchObject({ bytes: FILE.length, dialect: null });
    expect(files()).toEqual([]);
  });

  test('a FIFO, a device and a redirection are written directly', async () => {
    const { url, pin, cwd, inside, files, hashOf } = await setUp(wholeFile);
    execFileSync('mkfifo', [inside('fifo')]);
    const get = `mpquic get ${url} --pin ${pin} -o`;
    expectSuccess(await shell(`cat fifo >copy & ${get} fifo && ${get} /dev/null && ${get} - >plain && wait`, cwd));
    expect(['copy', 'plain'].map(hashOf)).toEqual([sha256(FILE), sha256(FILE)]);
    expect(files()).toEqual(['copy', 'fifo', 'plain']);
    expect(fs.statSync(inside('fifo')).isFIFO()).toBe(true);
  });

  test('replacing a file keeps its link and its permissions, however long its name', async () => {
    const { get, inside, hashOf } = await setUp(wholeFile);
    const name = 'n'.repeat(255);
    fs.writeFileSync(inside(name), 'old', { mode: 0o600 });
    fs.symlinkSync(name, inside('link'));
    expectSuccess(await get('/link', '-o', '.'));
    expect(hashOf(name)).toBe(sha256(FILE));
    expect(fs.statSync(inside(name)).mode & 0o777).toBe(0o600);
  });

  test('a reader that stalls holds the server back, and one that leaves is reported', async () => {
    let sentBytes = 0;
    const { begin } = await setUp(async (_request, response) => {
      while (sentBytes < 200e6 && !response.destroyed) {
        sentBytes += FILE.length;
        if (!response.write(FILE)) await once(response, 'drain');
      }
    });
    const { child, outcome } = begin('/file', '-o', '-');
    await once(child.stdout, 'data');
    child.stdout.pause();
    for (let seenBytes = 0; seenBytes < sentBytes; await sleep(500)) seenBytes = sentBytes;
    expect(sentBytes).toBeLessThan(80e6);
    child.stdout.destroy();
    const { status, stderr } = await outcome;
    expect(stderr).toMatch(/^mpquic: cannot write standard output: (broken pipe|connection reset by peer)\n$/);
    expect(status).toBe(1);
  });
});

describe('a failure is one line, and leaves the output as it was', () => {
  test('whatever the cause', async () => {
    const silent = createSocket('udp4').bind(0, HOST);
    onTestFinished(() => void silent.close());
    await once(silent, 'listening');
    const { url, pin, cwd, get, inside, files } = await setUp((request, response) => {
      if (request.url === '/short') response.writeHead(200, { 'content-length': 10 }).end('12345');
      else if (request.url === '/part') response.writeHead(206, { 'content-range': 'bytes 0-1/9' }).end('12');
      else if (request.url === '/loop') response.writeHead(302, { location: 'loop' }).end();
      else if (request.url === '/plain') response.writeHead(302, { location: `http://${HOST}/` }).end();
      else if (request.url === '/file') response.end(FILE);
      else response.writeHead(404).end('not this');
    });
    fs.writeFileSync(inside('out'), 'old');
    const cases = [
      [mpquic(['get', `https://${HOST}:${silent.address().port}/`, '-o', 'out'], { cwd }), /within 4.5 s/],
      [mpquic(['get', `${url}/file`, '-o', 'out'], { cwd }), /self-signed.*give --pin or --cacert/],
      [get('/file', '-o', 'out', '--pin', '0'.repeat(64)), /pin/],
      [get('/file', '-o', 'out', '--path', 'nosuch0'), /no interface named nosuch0/],
      [get('/file', '-o', 'missing/out'), /cannot write missing\/out: no such file/],
      [get('/missing?key=secret', '-o', 'out'), /missing: 404 Not Found$/m],
      [get('/short', '-o', 'short'), /5 bytes short/],
      [get('/part', '-o', 'out'), /206/],
      [get('/loop', '-o', 'out'), /more than 20 redirects/],
      [get('/plain', '-o', 'out'), /not an https URL/],
      [shell(`ulimit -f 100; mpquic get ${url}/file --pin ${pin} -o out`, cwd), /cannot write out: file too large/],
    ] as const;
    for (const [outcome, cause] of cases) expectFailure(await outcome, cause);
    expect(files()).toEqual(['out']);
    expect(fs.readFileSync(inside('out'), 'utf8')).toBe('old');
  });

  test.runIf(process.platform === 'linux')('a full disk', async () => {
    const { get } = await setUp((_request, response) => response.end('small'));
    expectFailure(await get('/file', '-o', '/dev/full'), /no space left on device/);
  });
});

test('redirects are followed to other servers, and the name comes from the first URL', async () => {
  const target = await scriptedServer((request, response) => response.end(request.url));
  const { url, cert, cwd, inside } = await setUp((request, response) => {
    const location = request.url === '/first' ? 'second' : `${target.url}/a%20b?c`;
    response.writeHead(307, { location }).end('moved');
  });
  fs.writeFileSync(inside('ca.pem'), cert + target.cert);
  expectSuccess(await mpquic(['get', `${url}/first`, '--cacert', 'ca.pem'], { cwd }));
  expect(fs.readFileSync(inside('first'), 'utf8')).toBe('/a%20b?c');
});

describe('--continue', () => {
  /** The first request stalls halfway, and is interrupted. Later ones go to `listener`. */
  async function interrupted(listener: (request: IncomingMessage, response: ServerResponse) => unknown) {
    let requests = 0;
    const setup = await setUp((request, response) => {
      if (requests++ > 0) return listener(request, response);
      return response.writeHead(200, { etag: '"one"', 'content-length': FILE.length }).write(FILE.subarray(0, HALF));
    });
    const first = setup.begin('/file');
    await vi.waitFor(() => expect(fs.statSync(setup.inside('file.mpquic-part')).size).toBe(HALF), WAIT);
    first.child.kill('SIGINT');
    expect(await first.outcome).toMatchObject({ signal: 'SIGINT', stderr: '' });
    expect(setup.files()).toEqual(['file.mpquic-part', 'file.mpquic-part.json']);
    return setup;
  }

  function sendRest(response: ServerResponse, etag: string, file: Buffer) {
    const range = `bytes ${HALF}-${file.length - 1}/${file.length}`;
    response.writeHead(206, { etag, 'content-range': range }).end(file.subarray(HALF));
  }

  test('asks only for the rest after Ctrl-C', async () => {
    const { get, files, hashOf } = await interrupted(({ headers }, response) => {
      if (headers.range === `bytes=${HALF}-` && headers['if-range'] === '"one"') sendRest(response, '"one"', FILE);
      else response.writeHead(400).end();
    });
    expect(parseResult((await get('/file', '--continue', '--json')).stdout).bytes).toBe(HALF);
    expect(hashOf('file')).toBe(sha256(FILE));
    expect(files()).toEqual(['file']);
  });

  test.each([
    ['honours If-Range', false, randomBytes(1000)],
    ['overlooks If-Range', true, randomBytes(FILE.length)],
  ])('starts again if the file has changed on a server that %s', async (_, overlooks, changed) => {
    const { get, hashOf } = await interrupted(({ headers }, response) => {
      if (overlooks && headers.range) sendRest(response, '"two"', changed);
      else response.writeHead(200, { etag: '"two"' }).end(changed);
    });
    expectSuccess(await get('/file', '--continue'));
    expect(hashOf('file')).toBe(sha256(changed));
  });

  test('starts again after a record of another version', async () => {
    const { get, inside } = await interrupted(({ headers }, response) => response.end(headers.range ?? 'whole'));
    const record = inside('file.mpquic-part.json');
    fs.writeFileSync(record, fs.readFileSync(record, 'utf8').replace('"version":1', '"version":2'));
    expectSuccess(await get('/file', '--continue'));
    expect(fs.readFileSync(inside('file'), 'utf8')).toBe('whole');
  });
});

test("of two downloads to one name, neither passes off the other's partial file as whole", async () => {
  const responses: ServerResponse[] = [];
  const { begin, inside, files } = await setUp((_request, response) =>
    response.write('x'.repeat(responses.push(response))),
  );
  const hasWritten = (bytes: number) =>
    vi.waitFor(() => expect(fs.statSync(inside('file.mpquic-part')).size).toBe(bytes), WAIT);
  const first = begin('/file');
  await hasWritten(1);
  const second = begin('/file');
  await hasWritten(2);
  responses[0].end();
  expectFailure(await first.outcome, /another program took over/);
  expect(files()).toEqual(['file.mpquic-part']);
  responses[1].end('y');
  expectSuccess(await second.outcome);
  expect(fs.readFileSync(inside('file'), 'utf8')).toBe('xxy');
});

test('--scheduler loads a module', async () => {
  const { get, inside } = await setUp((_request, response) => response.end('body'));
  const scheduler = (type: string) => `{ pick(paths${type}) { console.error('picked'); return paths[0]; } }`;
  fs.writeFileSync(inside('object.mjs'), `export default ${scheduler('')};`);
  fs.writeFileSync(inside('class.mts'), `export default class ${scheduler(': object[]')}`);
  fs.writeFileSync(inside('none.mjs'), 'export default {};');
  const [object, typed, none] = await Promise.all(
    ['object.mjs', 'class.mts', 'none.mjs'].map((file) => get('/', '-o', '-', '--scheduler', file)),
  );
  for (const { stdout, stderr } of [object, typed]) {
    expect(stdout).toBe('body');
    expect(stderr).toContain('picked');
  }
  expectFailure(none, /default export must be/);
});
