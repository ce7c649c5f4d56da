import { join } from 'node:path';
import { PACKAGE_FOLDER } from '../../shared/runtime/files.ts';
import type { ServiceName } from '../../shared/runtime/service.ts';
import type { Environment } from '../../shared/runtime/settings/load.ts';
import { SECOND_MS } from '../../shared/runtime/time.ts';
import { Part } from './part.ts';
import { LOOPBACK } from './ports.ts';

export const CLI_FILE = join(PACKAGE_FOLDER, 'bin', 'adtally.js');

const PROBE_LIMIT_MS = 5 * SECOND_MS;

export interface ServiceOptions {
  /** The whole environment. */
  env: Environment;
  port: number;
  dataDir: string;
  /** ADTALLY_HOST, if it is set. */
  host?: string;
  /** Names the log. The service's name if not given. */
  label?: string;
}

/** `adtally run SERVICE` on a fixed port. Ready means that /readyz says so. */
export class ServiceProcess extends Part {
  readonly service: ServiceName;
  readonly url: string;

  constructor(service: ServiceName, { env, port, dataDir, host, label = service }: ServiceOptions) {
    const url = `http://${reachable(host)}:${port}`;
    super({
      name: label,
      command: process.execPath,
      args: [CLI_FILE, 'run', service, '--data-dir', dataDir],
      env: { ...env, ADTALLY_PORT: String(port), ADTALLY_PORT_FILE: undefined },
      logFile: join(dataDir, 'logs', `${label}.log`),
      // Its engines stop at the same moment, so a clean stop would only wait for them.
      orphanSignal: 'SIGKILL',
      isReady: async () => {
        const response = await fetch(`${url}/readyz`, { signal: AbortSignal.timeout(PROBE_LIMIT_MS) });
        await response.arrayBuffer();
        return response.ok;
      },
    });
    this.service = service;
    this.url = url;
  }
}

function reachable(host: string | undefined): string {
  if (host === undefined || host === '0.0.0.0' || host === '::') return LOOPBACK;
  return host.includes(':') ? `[${host}]` : host;
}
