import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fillOnce } from './cache.ts';
import { launch, type Engine, type EngineOptions } from './engine.ts';
import { findJava, kafkaClassPath } from './kafka-jars.ts';
import { Part } from './part.ts';
import { freePort, LOOPBACK } from './ports.ts';
import { runTool } from './tool.ts';

type Properties = Record<string, string | number | boolean>;

export interface Broker {
  /** From 1. */
  id: number;
  /** Of the listener PLAINTEXT. */
  port: number;
  /** Of the listener CONTROLLER. */
  controllerPort: number;
}

export interface KafkaOptions extends EngineOptions {
  /** Every broker is a controller too, so a majority of them has to run. */
  brokerCount?: number;
  /** Overrides a broker's properties. The function gets ours, to add listeners to them. */
  properties?: Properties | ((broker: Broker, ours: Properties) => Properties);
  /** Further arguments of `kafka-storage format`, such as `--add-scram`. */
  formatArgs?: string[];
  /** They follow ours, and so win: `-Xmx4g`. */
  javaOptions?: string[];
}

const QUICK_START = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];
const JAVA_OPTIONS = [
  '-Xms256m',
  '-Xmx1g',
  '-XX:+UseParallelGC',
  '-XX:+ExitOnOutOfMemoryError',
  '-XX:-UsePerfData',
  '-Djava.net.preferIPv4Stack=true',
  '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
  '-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info',
  '-Dorg.slf4j.simpleLogger.showDateTime=true',
  "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd'T'HH:mm:ss.SSSXXX",
];

/** Apache Kafka in KRaft mode. The parts are named `kafka`, `kafka-2`, `kafka-3` and so on. */
export async function startKafka(options: KafkaOptions): Promise<Engine> {
  const java = await findJava();
  const classPath = await kafkaClassPath(options.signal, options.report);
  const brokers: Broker[] = [];
  for (let id = 1; id <= (options.brokerCount ?? 1); id++) {
    const port = await freePort(id === 1 ? options.port : undefined);
    brokers.push({ id, port, controllerPort: await freePort() });
  }
  // Kafka's tools would read an id that starts with a dash as an option.
  const clusterId = Buffer.concat([Buffer.of(0), randomBytes(15)]).toString('base64url');

  const prepare = async (broker: Broker) => {
    const name = broker.id === 1 ? 'kafka' : `kafka-${broker.id}`;
    const home = join(options.dataDir, name);
    const [logDir, file] = [join(home, 'data'), join(home, 'server.properties')];
    const ours = propertiesOf(broker, brokers, options.durable ?? true);
    const overrides = typeof options.properties === 'function' ? options.properties(broker, ours) : options.properties;
    const configure = (directory: string) => writeFile(file, format({ ...ours, ...overrides, 'log.dirs': directory }));

    await mkdir(home, { recursive: true, mode: 0o700 });
    if (!existsSync(logDir)) {
      await fillOnce(logDir, async (draft) => {
        await configure(draft);
        const tool = ['kafka.tools.StorageTool', 'format', '-t', clusterId, '-c', file, ...(options.formatArgs ?? [])];
        await runTool("format Kafka's storage", java, [...QUICK_START, '-cp', classPath, ...tool], {
          signal: options.signal,
        });
      });
    }
    await configure(logDir);
    return new Part({
      name,
      command: java,
      args: [...JAVA_OPTIONS, ...(options.javaOptions ?? []), '-cp', classPath, 'kafka.Kafka', file],
      logFile: join(options.dataDir, 'logs', `${name}.log`),
      isReady: (part) => part.logs().includes('Kafka Server started'),
    });
  };
  const address = brokers.map(({ port }) => `${LOOPBACK}:${port}`).join(',');
  return launch(address, await Promise.all(brokers.map(prepare)), options);
}

function propertiesOf({ id, port, controllerPort }: Broker, brokers: Broker[], durable: boolean): Properties {
  const replicas = Math.min(3, brokers.length);
  const inSync = Math.max(1, replicas - 1);
  return {
    'process.roles': 'broker,controller',
    'node.id': id,
    'controller.quorum.voters': brokers.map((voter) => `${voter.id}@${LOOPBACK}:${voter.controllerPort}`).join(','),
    listeners: `PLAINTEXT://${LOOPBACK}:${port},CONTROLLER://${LOOPBACK}:${controllerPort}`,
    'advertised.listeners': `PLAINTEXT://${LOOPBACK}:${port}`,
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT',
    'controller.listener.names': 'CONTROLLER',
    'inter.broker.listener.name': 'PLAINTEXT',
    'auto.create.topics.enable': false,
    'default.replication.factor': replicas,
    'min.insync.replicas': inSync,
    'offsets.topic.replication.factor': replicas,
    'offsets.topic.num.partitions': 2,
    'transaction.state.log.replication.factor': replicas,
    'transaction.state.log.min.isr': inSync,
    'transaction.state.log.num.partitions': 2,
    'transaction.abort.timed.out.transaction.cleanup.interval.ms': 2000,
    'share.coordinator.state.topic.replication.factor': replicas,
    'share.coordinator.state.topic.min.isr': inSync,
    'group.initial.rebalance.delay.ms': 0,
    'group.min.session.timeout.ms': 1000,
    'log.cleaner.dedupe.buffer.size': 16 * 1024 * 1024,
    // An idle controller would write and sync two empty records a second.
    'metadata.max.idle.interval.ms': 0,
    // A broker that was killed waits this long for its own last session to end.
    'broker.session.timeout.ms': 5000,
    'broker.heartbeat.interval.ms': 1000,
    // With one copy of everything, only fsync survives a power cut.
    ...(durable && { 'log.flush.interval.messages': 1 }),
  };
}

/** Java reads a properties file as Latin-1, with backslash escapes. */
function format(properties: Properties): string {
  const escape = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return Object.entries(properties)
    .map(([key, value]) => `${key}=${String(value).replace(/[^ -[\]-~]/g, escape)}\n`)
    .join('');
}
