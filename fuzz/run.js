// Fuzzes the parsers and a live connection with coverage guidance, and then the addon under AddressSanitizer.
//
//   npm run fuzz -- [--seconds 20] [--seed N] [TARGET...]
//   npm run fuzz -- --replay HEX TARGET
//
// The time is for each target. No socket is opened, except on loopback by addon.js.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { Coverage, search } from './search.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    seconds: { type: 'string', default: '20' },
    seed: { type: 'string', default: String(Date.now() % 2 ** 30) },
    replay: { type: 'string' },
  },
});

const coverage = new Coverage(new URL('../dist/', import.meta.url).href);
const { SeededRandom } = await import('../dist/sim/random.js');
const targets = { ...(await import('./parsers.js')), ...(await import('./connections.js')) };
const known = [...Object.keys(targets), 'addon'];
const names = positionals.length > 0 ? positionals : known;
if (!names.every((name) => known.includes(name))) {
  console.error(`the targets are ${known.join(', ')}`);
  process.exit(2);
}

console.log(`seed ${values.seed}`);
for (const name of names) {
  if (name === 'addon') {
    const args = [fileURLToPath(new URL('addon.js', import.meta.url)), values.seconds, values.seed];
    if (spawnSync(process.execPath, args, { stdio: 'inherit' }).status !== 0) process.exitCode = 1;
  } else if (values.replay !== undefined) {
    targets[name].run(Buffer.from(values.replay, 'hex'));
  } else {
    try {
      const random = new SeededRandom(Number(values.seed), name);
      const { tried, kept } = search(targets[name], coverage, random, 1000 * Number(values.seconds));
      console.log(`${name}: ${tried} inputs, ${kept} of which reached new code`);
    } catch (error) {
      if (!error.input) throw error;
      console.error(error.cause, `\nnpm run fuzz -- --replay '${error.input.toString('hex')}' ${name}`);
      process.exitCode = 1;
    }
  }
}
