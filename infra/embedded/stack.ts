import { createHmac } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { AdtallyError } from '../../shared/runtime/errors.ts';
import { openCluster } from '../../shared/kafka/cluster.ts';
import { createLogger } from '../../shared/runtime/logger.ts';
import { openPipeline, readPipeline } from '../../shared/contracts/pipeline.ts';
import { API_SERVICES, PORT_STEPS, SERVICE_NAMES, type ServiceName } from '../../shared/runtime/service.ts';
import { isSet, loadSettings, type Environment } from '../../shared/runtime/settings/load.ts';
import type { Settings } from '../../shared/runtime/settings/schema.ts';
import { MINUTE_MS } from '../../shared/runtime/time.ts';
import { DataDir } from './data-dir.ts';
import { ADDRESS_VARIABLES, startEngines, type EngineName, type EnginePlan } from './engines.ts';
import { followLog } from './log-follower.ts';
import { readLogLine } from './log-line.ts';
import type { Part } from './part.ts';
import { freePort, LOOPBACK, requirePort } from './ports.ts';
import { ServiceProcess } from './service.ts';
import { writeStackFile } from './stack-file.ts';
import { supervise } from './supervisor.ts';

export interface StackOptions {
  dataDir: string;
  /** Of ingest; the others follow it. 0 picks free ones. */
  firstPort: number;
  demo: boolean;
  env: Environment;
  report: (line: string) => void;
}

const ENGINE_PORT_STEPS = { kafka: 10, postgres: 11, clickhouse: 12 };
const EMBEDDED_PARTITIONS = 4;
/** The codes with which a service refuses its settings. */
const SETTINGS_FAULTS = /^(invalid_settings|keys_required|port_busy|cannot_listen)$/;

/** The engines and services of `adtally up`. Call `stop` also when `start` has failed. */
export class EmbeddedStack {
  readonly urls: Partial<Record<ServiceName, string>> = {};
  /** With the engines' addresses once they run. */
  settings: Settings;
  readonly #options: StackOptions;
  readonly #env: Environment;
  readonly #engineParts: Part[] = [];
  readonly #services: ServiceProcess[] = [];
  readonly #stopping = new AbortController();
  #dataDir: DataDir | undefined;

  constructor(options: StackOptions) {
    this.#options = options;
    this.#env = { ...options.env };
    this.settings = loadSettings(this.#env);
  }

  get dataIsGone(): boolean {
    return this.#dataDir?.gone ?? false;
  }

  /** Resolves with the services that are not ready: normally none. */
  async start(interrupt: AbortSignal): Promise<ServiceName[]> {
    const { dataDir, demo, report } = this.#options;
    const signal = AbortSignal.any([interrupt, this.#stopping.signal]);
    setMaxListeners(0, signal);
    this.#dataDir = await DataDir.claim(dataDir, report);
    const identity = this.#dataDir.identity(demo);
    if (demo && !identity.demo) {
      throw new AdtallyError('not_a_demo', `The demo would add made-up events to ${dataDir}. Choose a new --data-dir.`);
    }
    if (!isSet(this.#env, 'ADTALLY_TRACKING_KEYS')) this.#env.ADTALLY_TRACKING_KEYS = trackingKeyOf(identity.password);
    const ports = await this.#servicePorts();
    await this.#startEngines(identity.password, signal);
    const isNew = await this.#createTopics(signal);

    report(`Starting the services: ${[...ports.keys()].join(', ')}`);
    for (const [name, port] of ports) {
      const service = new ServiceProcess(name, { env: this.#env, port, dataDir, host: this.settings.host });
      this.#services.push(service);
      this.#dataDir.track(service);
      this.urls[name] = service.url;
      if (name === 'budget' && !isSet(this.#env, 'ADTALLY_BUDGET_URL')) this.#env.ADTALLY_BUDGET_URL = service.url;
      service.spawn();
      followLog(service, signal, report);
    }
    const readiness = await Promise.all(this.#services.map((service) => this.#admit(service, isNew, signal)));
    signal.throwIfAborted();
    for (const part of [...this.#engineParts, ...this.#services]) part.on('spawn', () => this.#publish());
    this.#publish();
    return this.#services.filter((_, index) => !readiness[index]).map(({ service }) => service);
  }

  /** The services go first, so that they can finish their work. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    for (const parts of [this.#services, this.#engineParts]) await Promise.all(parts.map((part) => part.stop()));
    this.#dataDir?.release();
  }

  /** The APIs get the ports that were asked for, or nothing starts. The others make do. */
  async #servicePorts(): Promise<Map<ServiceName, number>> {
    const { firstPort } = this.#options;
    const ports = new Map<ServiceName, number>();
    for (const name of SERVICE_NAMES) {
      if (name === 'archiver' && !isSet(this.#env, 'ADTALLY_ARCHIVE_DIR')) continue;
      if ((name === 'indexer' || name === 'attributor') && this.settings.eventRetentionMs === undefined) continue;
      const port = firstPort && firstPort + PORT_STEPS[name];
      const fixed = port > 0 && API_SERVICES.includes(name);
      ports.set(name, await (fixed ? requirePort(port, this.settings.host ?? LOOPBACK, name) : freePort(port)));
    }
    return ports;
  }

  async #startEngines(password: string, signal: AbortSignal): Promise<void> {
    const { dataDir, firstPort, report } = this.#options;
    const names = (Object.keys(ADDRESS_VARIABLES) as EngineName[]).filter(
      (name) => !isSet(this.#env, ADDRESS_VARIABLES[name]),
    );
    const onPart = (part: Part) => {
      this.#engineParts.push(part);
      this.#dataDir!.track(part);
    };
    const common = { dataDir, password, signal, report, onPart };
    const plan: EnginePlan = Object.fromEntries(
      names.map((name) => [name, { ...common, port: firstPort && firstPort + ENGINE_PORT_STEPS[name] }]),
    );
    if (names.length > 0) report(`Starting the engines in ${dataDir}: ${names.join(', ')}`);
    const engines = await startEngines(plan);
    for (const name of names) this.#env[ADDRESS_VARIABLES[name]] = engines[name]!.address;
    this.settings = loadSettings(this.#env);
    for (const part of this.#engineParts) {
      followLog(part, signal, report);
      void supervise(part, signal, report);
    }
  }

  /** True if the pipeline is new. */
  async #createTopics(signal: AbortSignal): Promise<boolean> {
    const { settings } = this;
    const cluster = openCluster(settings, createLogger('up', 'warn'));
    try {
      await cluster.ready(signal);
      const isNew = !(await cluster.patiently(signal, () => readPipeline(cluster, settings)));
      if (isNew) this.#options.report('Creating the topics');
      const isSmall = isNew && !isSet(this.#options.env, ADDRESS_VARIABLES.kafka);
      const partitions = settings.partitions ?? (isSmall ? EMBEDDED_PARTITIONS : undefined);
      await openPipeline(cluster, { ...settings, partitions }, signal);
      return isNew;
    } finally {
      await cluster.close();
    }
  }

  /**
   * Waits for a service's first start, and supervises it from then on. In a pipeline that holds data, one that fails
   * does not end the stack: the commands that mend it need the engines.
   */
  async #admit(service: ServiceProcess, isNew: boolean, signal: AbortSignal): Promise<boolean> {
    let isReady = true;
    try {
      await service.ready(isNew ? signal : AbortSignal.any([signal, AbortSignal.timeout(MINUTE_MS)]));
    } catch (error) {
      const { code = '' } = readLogLine(service.logs().trimEnd().split('\n').at(-1)!);
      if (isNew || signal.aborted || SETTINGS_FAULTS.test(code)) throw error;
      isReady = false;
    }
    void supervise(service, signal, this.#options.report);
    return isReady;
  }

  #publish(): void {
    if (this.dataIsGone) return;
    const running = [...this.#engineParts, ...this.#services].filter(({ pid }) => pid !== undefined);
    const pids = { up: process.pid, ...Object.fromEntries(running.map(({ name, pid }) => [name, pid!])) };
    writeStackFile(this.#options.dataDir, { settings: this.settings, env: this.#env, urls: this.urls, pids });
  }
}

/** The same at every start, so that the URLs in pages outlive a restart. It does not give the password away. */
function trackingKeyOf(password: string): string {
  return `up:${createHmac('sha256', password).update('tracking').digest('hex')}`;
}
