export type { AccessLink, AccessLinkSettings } from './access-link.js';
export { readTrace } from './capacity-trace.js';
export { formatCsv } from './lab/csv.js';
export { runLab, type LabOptions } from './lab/lab.js';
export { formatReport } from './lab/report.js';
export type {
  LabResults,
  PointResult,
  PublishedFigure,
  RunResult,
  ScenarioResult,
  Spread,
  VariantResult,
} from './lab/results.js';
export type { ScenarioDefinition } from './lab/scenario.js';
export type { CustomWorkload, WorkloadContext } from './lab/workloads/workload.js';
export type { Lane, LaneSettings, LaneStats } from './lane.js';
export type { LinkSettings } from './link.js';
export { Simulation, type SimulationOptions } from './simulation.js';
