import { Argument, type Command } from 'commander';
import { AdtallyError, messageOf } from '../shared/runtime/errors.ts';
import { collectLessOften } from '../shared/runtime/heap.ts';
import { createLogger } from '../shared/runtime/logger.ts';
import { SERVICE_NAMES, type RunService, type ServiceName } from '../shared/runtime/service.ts';
import { settingsOf, stopSignal } from './context.ts';

/** Nothing is acknowledged before it is durable, so a stop that hangs can safely be cut short. */
const STOP_LIMIT_MS = 10_000;
/** A service loads the last of its code as it starts to run. */
const LOADING_MS = 1500;

const SERVICES: Record<ServiceName, () => Promise<{ run: RunService }>> = {
  ingest: () => import('../services/ingest/main.ts'),
  budget: () => import('../services/budget/main.ts'),
  reports: () => import('../services/reports/main.ts'),
  aggregator: () => import('../services/aggregator/main.ts'),
  loader: () => import('../services/loader/main.ts'),
  archiver: () => import('../services/archiver/main.ts'),
  auditor: () => import('../services/auditor/main.ts'),
  tracker: () => import('../services/tracker/main.ts'),
  indexer: () => import('../services/indexer/main.ts'),
  attributor: () => import('../services/attributor/main.ts'),
};

export function register(program: Command): void {
  program
    .command('run')
    .description('run one service against the brokers and databases that the settings name')
    .addArgument(new Argument('<service>').choices(SERVICE_NAMES))
    .addHelpText(
      'after',
      `
Examples:
  ADTALLY_KAFKA_BROKERS=kafka:9092 adtally run aggregator
  adtally run aggregator        one more aggregator for the embedded stack`,
    )
    .action(async (name: ServiceName, _options, command: Command) => {
      const settings = settingsOf(command);
      const logger = createLogger(name, settings.logLevel);
      const signal = stopSignal();
      signal.addEventListener('abort', () => setTimeout(() => process.exit(1), STOP_LIMIT_MS).unref());
      try {
        const { run } = await SERVICES[name]();
        setTimeout(collectLessOften, LOADING_MS).unref();
        await run({ name, settings, logger, signal });
        process.exit(0);
      } catch (error) {
        if (signal.aborted && (error as Error).name === 'AbortError') process.exit(0);
        logger.fatal(error instanceof AdtallyError ? { code: error.code } : { err: error }, messageOf(error));
        process.exit(1);
      }
    });
}
