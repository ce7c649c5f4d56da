import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { freePort } from '../infra/embedded/ports.ts';
import { CLI_FILE, ServiceProcess } from '../infra/embedded/service.ts';
import { writeStackFile } from '../infra/embedded/stack-file.ts';
import { authorizationFor } from '../shared/runtime/http/keys.ts';
import { parseExact, stringifyExact } from '../shared/runtime/json.ts';
import { openCluster, type Cluster } from '../shared/kafka/cluster.ts';
import { recordsOf, type LogRecord } from '../shared/kafka/cursor.ts';
import type { Bounds } from '../shared/kafka/log.ts';
import { readRange } from '../shared/kafka/range.ts';
import { createLogger } from '../shared/runtime/logger.ts';
import type { ServiceName } from '../shared/runtime/service.ts';
import { loadSettings, type Environment } from '../shared/runtime/settings/load.ts';
import { ENV_PREFIX, type Settings } from '../shared/runtime/settings/schema.ts';
import { topicNames, type TopicNames } from '../shared/contracts/topics.ts';
import { drain } from './drain.ts';
import { queryClickHouse, queryPostgres, type Row } from './sql.ts';

/** By name, without `ADTALLY_`. An empty value unsets. */
export type SettingTexts = Record<string, string>;

export function variablesOf(settings: SettingTexts = {}): Record<string, string> {
  return Object.fromEntries(Object.entries(settings).map(([name, value]) => [ENV_PREFIX + name, value]));
}

/** A pipeline of a test's own: its topics, its databases, and the services that it has started. */
export class Stack {
  /** The ADTALLY_ variables of every process. */
  readonly env: Record<string, string>;
  readonly settings: Settings;
  readonly dataDir: string;
  readonly topics: TopicNames;
  readonly cluster: Cluster;
  /** Of the first process of each service. A service that is killed and started again keeps its URL. */
  readonly urls: Partial<Record<ServiceName, string>> = {};
  readonly #started: ServiceProcess[] = [];
  readonly #cleanUp: () => Promise<void>;
  #stopped: Promise<void> | undefined;

  constructor(env: Record<string, string>, dataDir: string, cleanUp: () => Promise<void>) {
    this.env = env;
    this.settings = loadSettings(env);
    this.dataDir = dataDir;
    this.topics = topicNames(this.settings.topicPrefix);
    this.cluster = openCluster(this.settings, createLogger('test', 'error'));
    this.#cleanUp = cleanUp;
  }

  /** Starts one more process of the service, and resolves once it is ready. */
  async start(service: ServiceName, settings?: SettingTexts): Promise<ServiceProcess> {
    const started = await this.spawn(service, settings);
    await started.ready();
    return started;
  }

  /** As `start`, without the wait: for a service that is meant to fail, or whose stores are away. */
  async spawn(service: ServiceName, settings?: SettingTexts): Promise<ServiceProcess> {
    const spare = await freePort();
    if (this.#stopped) throw new Error('The stack has been stopped.');
    const url = this.urls[service];
    const vacant = url !== undefined && !this.processes(service).some((other) => other.url === url);
    const port = Number(settings?.PORT) || (vacant ? Number(new URL(url).port) : spare);
    const label = `${service}-${this.#started.length + 1}`;
    const started = new ServiceProcess(service, {
      env: { ADTALLY_BUDGET_URL: this.urls.budget, ...this.#environment(settings) },
      port,
      dataDir: this.dataDir,
      label,
    });
    this.#started.push(started);
    if (url === undefined || vacant) this.urls[service] = started.url;
    started.spawn();
    const pids = Object.fromEntries(this.processes().map((running) => [running.service, running.pid!]));
    writeStackFile(this.dataDir, {
      settings: this.settings,
      env: { ADTALLY_BUDGET_URL: this.urls.budget, ...this.env },
      urls: this.urls,
      pids,
    });
    return started;
  }

  /** Those that run now. */
  processes(service?: ServiceName): ServiceProcess[] {
    return this.#started.filter((each) => each.pid !== undefined && each.service === (service ?? each.service));
  }

  /** Signals every process of the service, and waits for their end unless the signal is SIGSTOP or SIGCONT. */
  async kill(service: ServiceName, signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    await Promise.all(this.processes(service).map((running) => running.kill(signal)));
  }

  /** Runs the `adtally` command against this stack. */
  async cli(
    args: string[],
    { input, settings }: { input?: string | Uint8Array; settings?: SettingTexts } = {},
  ): Promise<{ code: number | null; stdout: string; stderr: string }> {
    const child = spawn(process.execPath, [CLI_FILE, ...args, '--data-dir', this.dataDir], {
      env: this.#environment(settings),
    });
    child.stdin.on('error', () => undefined).end(input);
    const [stdout, stderr] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
    return { code: child.exitCode, stdout, stderr };
  }

  /** Calls a service's API with a key that allows it, and gives the JSON. Rejects on any status but 2xx. */
  async request(service: ServiceName, method: string, path: string, body?: unknown): Promise<Row> {
    const url = this.urls[service];
    if (url === undefined) throw new Error(`The ${service} service has not been started.`);
    const scope = service === 'ingest' ? 'ingest' : method === 'GET' ? 'read' : 'admin';
    const headers = authorizationFor(this.settings.apiKeys, scope);
    const content = { headers: { ...headers, 'content-type': 'application/json' }, body: stringifyExact(body ?? null) };
    const response = await fetch(url + path, { method, headers, ...(body !== undefined && content) });
    const answer = await response.text();
    if (!response.ok) throw new Error(`${method} ${path} answered ${response.status}: ${answer}`);
    return answer === '' ? {} : (parseExact(answer) as Row);
  }

  /** Posts one event or a list of them to ingest. Rejects if none is accepted. */
  async send(events: object | object[]): Promise<{ accepted: number; rejected: { index: number; reason: string }[] }> {
    return (await this.request('ingest', 'POST', '/v1/events', events)) as Awaited<ReturnType<Stack['send']>>;
  }

  /** Waits until the running stores hold all that `ad-events` holds. With no store, until the aggregator has counted it. */
  drain(timeoutMs?: number): Promise<void> {
    return drain(this, timeoutMs);
  }

  spend(adId: string): Promise<Row> {
    return this.request('budget', 'GET', `/v1/ads/${encodeURIComponent(adId)}/spend`);
  }

  report(query: string | Record<string, string> = {}): Promise<Row> {
    return this.request('reports', 'GET', `/v1/report?${new URLSearchParams(query).toString()}`);
  }

  /** `bigint` and `numeric` columns come as strings. */
  postgres(sql: string, values?: unknown[]): Promise<Row[]> {
    return queryPostgres(this.settings.postgresUrl!, sql, values);
  }

  /** Integers come as numbers, and as bigints past 2^53. */
  clickhouse(sql: string): Promise<Row[]> {
    return queryClickHouse(this.settings.clickhouseUrl!, sql);
  }

  /** By partition. The topic is a full name, such as `stack.topics.events`. */
  async bounds(topic: string): Promise<Bounds[]> {
    const length = await this.cluster.partitionCount(topic);
    if (length === undefined) throw new Error(`There is no topic ${topic}.`);
    return Promise.all(Array.from({ length }, (_, partition) => this.cluster.bounds({ topic, partition })));
  }

  /** All that a `read_committed` consumer can read now, one partition after another. */
  async read(topic: string): Promise<(LogRecord & { partition: number })[]> {
    const records = [];
    for (const [partition, { startOffset, stableOffset }] of (await this.bounds(topic)).entries()) {
      for await (const batch of readRange(this.cluster, { topic, partition }, startOffset, stableOffset)) {
        for (const record of recordsOf([batch])) records.push({ ...record, partition });
      }
    }
    return records;
  }

  /** The end of the latest log of each service, for the message of a failed test. */
  lastWords(): string {
    const latest = new Map(this.#started.map((each) => [each.service, each]));
    return [...latest.values()]
      .map((each) => `${each.name} (${each.pid ? 'running' : 'ended'}):\n${each.lastWords(4)}`)
      .join('\n');
  }

  /** Ends the services, and deletes the topics and databases. */
  stop(): Promise<void> {
    return (this.#stopped ??= (async () => {
      await Promise.all(this.processes().map((running) => running.kill()));
      await this.cluster.close();
      await this.#cleanUp();
    })());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  /** The caller's own ADTALLY_ variables are left out: they may name a real pipeline. */
  #environment(settings?: SettingTexts): Environment {
    const ambient = Object.entries(process.env).filter(
      ([name]) => !name.startsWith(ENV_PREFIX) || name.startsWith(`${ENV_PREFIX}TEST_`),
    );
    return { ...Object.fromEntries(ambient), ...this.env, ...variablesOf(settings) };
  }
}
