import type { Command } from './command.js';

export const command: Command = { operands: [], flags: {}, run: () => Promise.reject(new Error('not built yet')) };
