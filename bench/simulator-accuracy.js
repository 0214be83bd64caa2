// Sets the simulator beside the testbed, on its steady scenarios of 10 MB and more. It needs what the testbed needs.
// Usage: node bench/simulator-accuracy.js [SCENARIO...]
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { runLab } from '../dist/sim/index.js';

const UNITS = { rate: 'Mbit/s', rtt: 'ms', jitter: 'ms', queue: 'ms', loss: '%' };
const inTestbed = (name) => fileURLToPath(new URL(`testbed/${name}`, import.meta.url));
const scenarios = JSON.parse(readFileSync(inTestbed('scenarios.json'), 'utf8'));
const steady = Object.keys(scenarios).filter((name) => !scenarios[name].events && scenarios[name].size >= 10e6);

/** The testbed writes a link as `rate=10,rtt=44`. */
function toLink(text) {
  const settings = text.split(',').map((part) => part.split('='));
  return Object.fromEntries(settings.map(([key, value]) => [key, `${value} ${UNITS[key]}`]));
}

async function simulatedSeconds({ links, size }) {
  const definition = { links: links.map(toLink), workload: { type: 'file', size }, baseline: false, seeds: 3 };
  const {
    scenarios: [{ points }],
  } = await runLab([definition]);
  return points[0].variants[0].summary.timeMs.median / 1000;
}

function testbedSeconds(name) {
  const printed = execFileSync('python3', [inTestbed('compare.py'), name, '--only', 'mpquic'], { encoding: 'utf8' });
  return Number(/mpquic +(\S+) s/.exec(printed)?.[1]);
}

console.log('Medians of three  testbed  simulator  difference');
for (const name of process.argv.length > 2 ? process.argv.slice(2) : steady) {
  const [real, simulated] = [testbedSeconds(name), await simulatedSeconds(scenarios[name])];
  const cells = [`${real.toFixed(2)} s`, `${simulated.toFixed(2)} s`, `${(100 * (simulated / real - 1)).toFixed(1)}%`];
  console.log(name.padEnd(14) + cells.map((cell) => cell.padStart(11)).join(''));
}
