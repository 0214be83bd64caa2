import { dirname } from 'node:path';
import { describe, expect, it } from 'vitest';
import { findScenarios } from '../../src/sim/lab/lab.js';
import { Plan } from '../../src/sim/lab/plan.js';
import { loadScenario } from '../../src/sim/lab/scenario.js';
import { DURATION, parseQuantity, RATE, SHARE, SIZE } from '../../src/sim/lab/units.js';
import { write } from './support.js';

const YAML = `version: 1
links:
  - name: wifi
    rate: 10Mbps
    rtt: 44ms
  - { rate: 5 Mbit/s, loss: 0.5% }
workload: { type: file, size: 1MB }
`;

describe('a quantity', () => {
  it.each([
    [RATE, ['10Mbps', '10 Mbit/s', '10mbit', '10 Mb/s', '10000 kbps', '0.01Gbit/s', '1.25 MB/s', '10\u00a0Mbit/s'], 10],
    [DURATION, ['44ms', '44 ms', '0.044s', '44000 µs', ' 44 MS '], 44],
    [SIZE, ['2048', '2KiB', '2.048 kB', '2048 bytes'], 2048],
    [SHARE, ['0.5%', '.5 %'], 0.005],
  ])('reads as meant (%#)', (unit, texts, value) => {
    expect(texts.map((text) => parseQuantity(text, unit))).toEqual(texts.map(() => value));
  });

  it.each([
    [RATE, ['10', '10MBPS', '10 MB', '1,5 Mbps', '-1Mbps', 'Mbps']],
    [DURATION, ['44', '1m', '44 Mbps']],
    [SIZE, ['1,000', '8 Mbit']],
    [SHARE, ['0.5']],
  ])('is refused where it is unclear (%#)', (unit, texts) => {
    expect(texts.map((text) => parseQuantity(text, unit))).toEqual(texts.map(() => undefined));
  });
});

describe('a scenario file', () => {
  const json = JSON.stringify(
    {
      version: 1,
      links: [
        { name: 'wifi', rate: '10Mbps', rtt: '44ms' },
        { rate: '5 Mbit/s', loss: '0.5%' },
      ],
      workload: { type: 'file', size: 1e6 },
    },
    null,
    '\t',
  );
  const windows = `\ufeff${YAML.replaceAll('\n', '\r\n')}`;

  it.each([
    ['YAML', YAML],
    ['JSON', json],
    ['a byte-order mark and CRLF', windows],
    ['UTF-16', Buffer.from(windows, 'utf16le')],
    ['big-endian UTF-16 with no mark', Buffer.from(json, 'utf16le').swap16()],
  ])('reads in %s', async (_, content) => {
    const [{ network, workload }] = (await loadScenario(write('a.yaml', content))).points;
    expect(network.links.map(({ settings }) => settings)).toEqual([
      { rateMbps: 10, rttMs: 44 },
      { rateMbps: 5, loss: 0.005 },
    ]);
    expect(workload).toEqual({ type: 'file', parameters: { bytes: 1e6 } });
  });

  it.each([
    [YAML.replace('10Mbps', '10'), /a.yaml:4: links.0.rate must be a rate such as 10Mbps.*, not 10$/],
    [YAML.replace('rtt:', 'rttMs:'), /a.yaml:5: links.0.rttMs is not a known key; expected one of .*rtt,/],
    [YAML.replace('0.5%', '150%'), /a.yaml:6: links.1.loss must be from 0 to 100%/],
    [YAML.replace(', size: 1MB', ''), /a.yaml:7: workload.size is missing; it must be a size/],
    [YAML.replace('version: 1', 'version: 2\nnovel: 1'), /a.yaml:1: version must be 1 for this release/],
    [YAML.replace('version: 1', ''), /a.yaml: version is missing/],
    [`${YAML}events: [{ at: 1s, link: lte }]`, /:8: events.0.link must be one of wifi, link1/],
    [`${YAML}scheduler: ./evil.js`, /:8: scheduler must be one of earliest-arrival/],
    [`${YAML}vary:\n  links.wifi.rtt:\n  - 1ms\n  - slow`, /:11: vary.links.wifi.rtt.1 must be a time .*"slow"/],
    [`${YAML}vary: { links.2.rtt: [1ms] }`, /:8: vary.links.2.rtt leads nowhere/],
    [`${YAML}vary: { links.0.rtx: [1ms] }`, /:8: vary.links.0.rtx.* is not a known key/],
    [`${YAML}vary: { workload.__proto__.size: [1] }`, /:8: .*__proto__.* is not a known key/],
    [`${YAML}vary: { rtt: [1ms] }`, /:8: vary.rtt must start with one of links/],
    [`${YAML}links: []`, /:8: expected YAML or JSON: .*unique/],
    [
      YAML.replace('rate: 10Mbps', 'trace: none.down'),
      /:4: links.0.trace must be a Mahimahi trace: cannot read .*none.down/,
    ],
    [YAML.replace('44ms', '"\\e[2J"'), /not "\\u001b\[2J"$/],
    [Buffer.from(`${YAML}name: café`, 'latin1'), /a.yaml must be text in UTF-8 or UTF-16/],
    ['', /a.yaml: a scenario must be a mapping/],
  ])('has its mistake named (%#)', async (content, message) => {
    const loading = loadScenario(write('a.yaml', content));
    await expect(loading).rejects.toThrow(message);
    await expect(loading).rejects.toMatchObject({ code: 'ERR_QUIC_SCENARIO' });
  });

  it('finds a trace beside it', async () => {
    const trace = write('lte.down', '1\n5\n');
    const { points } = await loadScenario(
      write('a.yaml', YAML.replace('rate: 10Mbps', 'down: { trace: lte.down }'), dirname(trace)),
    );
    expect(points[0].network.links[0].settings.down).toEqual({ trace: [1, 5] });
  });

  it('has a point for each combination of what it varies', async () => {
    const vary = 'vary: { links.*.rtt: [1ms, 2ms], "links[1].rate": { thin: 1Mbps, wide: 9Mbps }, cc: [cubic, lia] }';
    const { points, transports } = await loadScenario(write('a.yaml', YAML + vary));
    const described = points.map(({ values, network }) => [
      ...Object.values(values),
      ...network.links.flatMap(({ settings }) => [settings.rttMs, settings.rateMbps]),
    ]);
    expect(described).toEqual([
      ['1ms', 'thin', 1, 10, 1, 1],
      ['2ms', 'thin', 2, 10, 2, 1],
      ['1ms', 'wide', 1, 10, 1, 9],
      ['2ms', 'wide', 2, 10, 2, 9],
    ]);
    expect(transports.cc).toEqual(['cubic', 'lia']);
  });
});

describe('the built-in scenarios', () => {
  it('have a point and a scheduler for each published figure', async () => {
    for (const { name, points, published, transports } of await findScenarios(['studies'])) {
      expect(published.length, name).toBeGreaterThan(0);
      for (const { values, scheduler } of published) {
        expect(points.map((point) => point.values)).toContainEqual(values);
        expect([null, ...transports.scheduler]).toContain(scheduler);
      }
    }
  });

  it('run an unchanged baseline once, and files beside their own schedulers', async () => {
    const scenarios = await findScenarios(['setups']);
    const schedulers = (scheduler: string[]) =>
      new Plan(scenarios, { seeds: 1, scheduler }).trials.filter(({ dialect }) => dialect !== 'none');
    expect(new Plan(scenarios, { seeds: 1 }).trials).toHaveLength(1 + 3 * 3);
    expect(schedulers(['./mine.ts'])).toHaveLength(3 * 4);
    expect(schedulers(['./mine.ts', 'redundant'])).toHaveLength(3 * 2);
  });
});
