import { Bbr } from './bbr.js';
import type { CongestionControllerFactory } from './controller.js';
import { Cubic } from './cubic.js';
import { Lia } from './lia.js';
import { NewReno } from './new-reno.js';
import { Olia } from './olia.js';

export type CongestionControlName = 'bbr' | 'cubic' | 'new-reno' | 'lia' | 'olia';

export const CONTROLLERS: Readonly<Record<CongestionControlName, CongestionControllerFactory>> = {
  bbr: (path) => new Bbr(path),
  cubic: (path) => new Cubic(path),
  'new-reno': (path) => new NewReno(path),
  lia: (path) => new Lia(path),
  olia: (path) => new Olia(path),
};
