import type { Logger } from './logger.ts';
import type { Settings } from './settings/schema.ts';

export const SERVICE_NAMES = ['ingest', 'budget', 'reports', 'aggregator', 'loader', 'archiver', 'auditor'] as const;
export type ServiceName = (typeof SERVICE_NAMES)[number];

export interface ServiceContext {
  name: ServiceName;
  settings: Settings;
  logger: Logger;
  /** Aborts on SIGTERM or SIGINT. */
  signal: AbortSignal;
}

/** What `services/<name>/main.ts` exports as `run`. It resolves after a clean stop, and rejects if it cannot go on. */
export type RunService = (context: ServiceContext) => Promise<void>;
