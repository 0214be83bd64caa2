export type { AccessLink, AccessLinkSettings } from './access-link.js';
export type { Lane, LaneSettings, LaneStats } from './lane.js';
export type { LinkSettings } from './link.js';
export { Simulation, type SimulationOptions } from './simulation.js';
