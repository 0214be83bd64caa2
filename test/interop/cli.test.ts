import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { expectFailure, expectSuccess, mpquic, parseResult, serve, sha256, shell } from '../cli/command.js';
import { isMissing, runGtlsclient, startCaddy, startGtlsserver, temporaryDirectory } from './peers.js';

const FILE = randomBytes(10e6);

test.skipIf(isMissing('gtlsclient'))('gtlsclient downloads from serve', async () => {
  const { root, port, directory } = await serve();
  writeFileSync(join(root, 'file'), FILE);
  await runGtlsclient(Number(port), ['/file'], ['--quiet', '--download', directory]);
  expect(sha256(readFileSync(join(directory, 'file')))).toBe(sha256(FILE));
});

for (const [name, start] of [
  ['gtlsserver', startGtlsserver],
  ['caddy', startCaddy],
] as const) {
  test.skipIf(isMissing(name))(`get downloads from ${name}, as plain QUIC`, async () => {
    const { root, url, ca } = await start();
    const cwd = temporaryDirectory();
    writeFileSync(join(root, 'file'), FILE);
    writeFileSync(join(cwd, 'ca.pem'), ca);
    const outcome = await mpquic(['get', `${url}/file`, '--cacert', 'ca.pem', '--json'], { cwd });
    expectSuccess(outcome);
    expect(parseResult(outcome.stdout)).toMatchObject({ bytes: FILE.length, dialect: null });
    expect(sha256(readFileSync(join(cwd, 'file')))).toBe(sha256(FILE));
  });
}

test.skipIf(isMissing('caddy'))('get resumes from Caddy after a failed write', async () => {
  const { root, url, pin } = await startCaddy();
  const cwd = temporaryDirectory();
  writeFileSync(join(root, 'file'), FILE);
  const get = `mpquic get ${url}/file --pin ${pin} --continue --json`;
  expectFailure(await shell(`ulimit -f 2000; ${get}`, cwd), /file too large; --continue resumes/);
  const keptBytes = readFileSync(join(cwd, 'file.mpquic-part')).length;
  expect(parseResult((await shell(get, cwd)).stdout).bytes).toBe(FILE.length - keptBytes);
  expect(sha256(readFileSync(join(cwd, 'file')))).toBe(sha256(FILE));
});
