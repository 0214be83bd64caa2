/** Networks that users meet, which the published studies leave out. */
import type { Study } from './studies.js';

const WIFI = { name: 'wifi', rate: '50 Mbit/s', rtt: '20 ms', loss: '0.5%', jitter: '3 ms' };
const LTE = { name: 'lte', rate: '30 Mbit/s', rtt: '60 ms', jitter: '10 ms', queue: '200 ms' };
const SCHEDULERS = ['earliest-arrival', 'min-rtt'];

export const SITUATIONS: readonly Study[] = [
  {
    name: 'wifi-lte',
    description: 'Downloads over Wi-Fi (50 Mbit/s, 20 ms, 0.5% loss) and LTE (30 Mbit/s, 60 ms, a deep queue).',
    links: [WIFI, LTE],
    workload: { type: 'file' },
    scheduler: SCHEDULERS,
    vary: { 'workload.size': ['30 kB', '100 kB', '300 kB', '1 MB', '3 MB'] },
  },
  {
    name: 'outage',
    description: '10 MB over two links of 20 Mbit/s, with 20 and 50 ms. The first is silently dead from 1 s to 2.5 s.',
    links: [
      { rate: '20 Mbit/s', rtt: '20 ms' },
      { rate: '20 Mbit/s', rtt: '50 ms' },
    ],
    events: [
      { at: '1 s', link: 0, loss: '100%' },
      { at: '2.5 s', link: 0, loss: '0%' },
    ],
    workload: { type: 'file', size: '10 MB' },
    scheduler: SCHEDULERS,
  },
  {
    name: 'competition',
    description: '5 MB over two links of 10 Mbit/s and 44 ms, the first of which also carries a CUBIC download.',
    links: [
      { rate: '10 Mbit/s', rtt: '44 ms', jitter: '2 ms' },
      { rate: '10 Mbit/s', rtt: '44 ms', jitter: '2 ms' },
    ],
    flows: [{ link: 0, cc: 'cubic' }],
    workload: { type: 'file', size: '5 MB' },
    cc: ['bbr', 'olia'],
    seeds: 3,
  },
  {
    name: 'video',
    description:
      '15 s of video at 4 Mbit/s over Wi-Fi, which is preferred, and LTE. The Wi-Fi fades to 300 kbit/s from 3 s to 11 s.',
    links: [{ ...WIFI, queue: '300 ms', priority: 1 }, LTE],
    events: [
      { at: '3 s', link: 'wifi', rate: '5 Mbit/s' },
      { at: '4 s', link: 'wifi', rate: '1 Mbit/s' },
      { at: '5 s', link: 'wifi', rate: '300 kbit/s' },
      { at: '11 s', link: 'wifi', rate: '50 Mbit/s' },
    ],
    workload: { type: 'video', rate: '4 Mbit/s', duration: '15 s' },
    scheduler: [...SCHEDULERS, 'qoe'],
    seeds: 3,
  },
  {
    name: 'call',
    description: 'Datagrams at 1 Mbit/s for 10 s over Wi-Fi with 3% loss and LTE.',
    links: [{ ...WIFI, loss: '3%' }, LTE],
    workload: { type: 'datagrams', rate: '1 Mbit/s', duration: '10 s' },
    scheduler: ['earliest-arrival', 'redundant'],
  },
];
