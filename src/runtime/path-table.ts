import type { Path as CorePath } from '../core/paths/path.js';
import type { Driver } from './driver.js';
import type { PathManager } from './path-manager.js';
import { Path, type PathStats } from './path.js';

export interface ConnectionStats {
  /** UDP payload on all paths that the connection has had. */
  bytesSent: number;
  bytesReceived: number;
  /** The open paths, and the latest that have closed. */
  paths: PathStats[];
}

const MAX_CLOSED_PATHS = 32;

/** The public `Path` of each of a connection's paths, and the totals of those that it has forgotten. */
export class PathTable {
  private readonly paths = new Map<CorePath, Path>();
  private bytesSent = 0;
  private bytesReceived = 0;

  constructor(
    private readonly driver: Driver,
    private readonly manager: PathManager | undefined,
  ) {
    this.of(driver.core.paths.first);
  }

  of(path: CorePath): Path {
    let wrapper = this.paths.get(path);
    if (wrapper) return wrapper;
    wrapper = new Path(path, this.driver, this.manager);
    const closed = [...this.paths.set(path, wrapper).keys()].filter((each) => each.end);
    for (const old of closed.slice(0, -MAX_CLOSED_PATHS)) {
      this.bytesSent += old.bytesSent;
      this.bytesReceived += old.bytesReceived;
      this.paths.delete(old);
    }
    return wrapper;
  }

  stats(): ConnectionStats {
    for (const path of this.driver.core.paths.open) this.of(path);
    const paths = [...this.paths.values()].map((path) => path.stats());
    const total = (name: 'bytesSent' | 'bytesReceived'): number =>
      paths.reduce((sum, path) => sum + path[name], this[name]);
    return { bytesSent: total('bytesSent'), bytesReceived: total('bytesReceived'), paths };
  }
}
