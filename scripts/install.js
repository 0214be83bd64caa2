import { buildAddon } from './addon.js';

buildAddon();
