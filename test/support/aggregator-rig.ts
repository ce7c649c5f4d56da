import { MemoryBudget } from '../../shared/counting/memory.ts';
import { aggregatorTask } from '../../services/aggregator/task.ts';
import { aggregatorAddress } from '../../shared/counting/checkpoint.ts';
import { loadSettings } from '../../shared/runtime/settings/load.ts';
import { readTail } from '../../shared/task/state-log.ts';
import { runTask } from '../../shared/task/task.ts';
import { MemoryLog } from './memory-log.ts';
import { VirtualClock } from './virtual-clock.ts';

const quiet = () => undefined;

/** One partition's aggregator task on an in-memory log, in virtual time that starts at noon on 1 May 2024. */
export class AggregatorRig {
  clock = new VirtualClock();
  log = new MemoryLog(this.clock);
  pipeline = {
    id: '0b0e9c1e-6a57-4b8e-9d0c-3f1d2c4b5a69',
    region: 'default',
    homePartitions: 1,
    fingerprintKey: '000102030405060708090a0b0c0d0e0f',
  };

  /** Any partition but 0 only forwards. */
  constructor(partition = 0) {
    this.task = aggregatorAddress('', this.pipeline.id, partition);
    this.operator = { task: this.task, log: this.log, clock: this.clock };
    this.live = { topic: 'ad-aggregates-live', partition };
    this.closed = { topic: 'ad-aggregates', partition };
  }

  /** Settings are named without `ADTALLY_`. */
  start(settingTexts = {}, { log = this.log, memoryBytes = 2 ** 30 } = {}) {
    const { clock, pipeline } = this;
    const settings = loadSettings(
      Object.fromEntries(Object.entries(settingTexts).map(([name, text]) => [`ADTALLY_${name}`, text])),
    );
    const definition = aggregatorTask(
      { settings, pipeline, clock, memory: new MemoryBudget(memoryBytes) },
      this.task.input.partition,
    );
    const logger = { info: quiet, warn: quiet, error: quiet };
    this.stopping = new AbortController();
    this.running = runTask(definition, { log, clock, logger, stillOwned: async () => true }, this.stopping.signal);
  }

  stop() {
    this.stopping.abort();
    return this.clock.run(this.running);
  }

  /** Starts the task, lets it run for a while, and stops it. */
  async runFor(durationMs, settingTexts = {}) {
    this.start(settingTexts);
    await this.clock.advance(durationMs);
    await this.stop();
  }

  /** Appends one click of ad A for each id. */
  send(ids, fields = {}) {
    const records = ids.map((event_id) => ({
      value: JSON.stringify({ event_id, type: 'click', ad_id: 'A', ...fields }),
    }));
    return this.log.broker.append({ ...this.task.input, records });
  }

  records(source) {
    return this.log.read(source).flatMap(({ value }) => (value ? [JSON.parse(value)] : []));
  }

  /** What a store would hold: the highest revision of each UUID, summed. */
  clicks() {
    const highest = new Map();
    for (const { record_uuid, clicks } of [...this.records(this.live), ...this.records(this.closed)]) {
      highest.set(record_uuid, Math.max(clicks, highest.get(record_uuid) ?? 0));
    }
    return [...highest.values()].reduce((sum, clicks) => sum + clicks, 0);
  }

  async tail() {
    const { latest, halt } = await this.clock.run(readTail(this.log, this.task.state));
    return { ...latest?.checkpoint, halt };
  }
}
