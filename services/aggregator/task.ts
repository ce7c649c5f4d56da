import {
  AGGREGATOR_STATE_FORMAT,
  aggregatorAddress,
  aggregatorGroup,
  type AggregatorState,
  type Recovery,
} from '../../shared/counting/checkpoint.ts';
import { closedWatermarkMs } from '../../shared/counting/closing.ts';
import {
  firstHistory,
  rulesOf,
  takeOver,
  trustedAppendTime,
  type CountingHistory,
} from '../../shared/counting/history.ts';
import { HaltError } from '../../shared/runtime/errors.ts';
import type { RecordBatch, Write } from '../../shared/kafka/log.ts';
import type { Pipeline } from '../../shared/contracts/pipeline.ts';
import { progressRecord } from '../../shared/contracts/record/progress.ts';
import type { Settings } from '../../shared/runtime/settings/schema.ts';
import type { Opening, Processor, Snapshot, SnapshotPoint } from '../../shared/task/definition.ts';
import type { StatePart, TaskAddress, TaskDefinition } from '../../shared/task/definition.ts';
import { nameOf, remedy } from '../../shared/task/halts.ts';
import { formatSecond, HOUR_MS, type Clock } from '../../shared/runtime/time.ts';
import { topicNames } from '../../shared/contracts/topics.ts';
import { Counter, type Publication } from './counter.ts';
import type { MemoryBudget } from '../../shared/counting/memory.ts';
import { Outbox } from './outbox.ts';
import { VerdictWriter } from './verdicts.ts';

/** Bounds on the memory that waits for one checkpoint, however quickly Kafka takes it. */
const MAX_PENDING_RECORDS = 500_000;
const MAX_HELD_BYTES = 64 * 1024 * 1024;
/** A typical record, with its share of the state. */
const RECORD_BYTES = 300;
const ID_BYTES = 24;
/** A backlog may turn out to hold few new ids. So all tasks together risk only this share of the spare memory on it. */
const GUESSED_SHARE = 1 / 16;
const MOST_COMING_IDS = 8_000_000;
/** Larger fetches cost the broker less. Many partitions share this many, so that memory does not grow with them. */
const LARGE_FETCH_BYTES = 12 * 1024 * 1024;
const LARGE_FETCHES = 4;

export interface AggregatorSetup {
  settings: Settings;
  pipeline: Pipeline;
  clock: Clock;
  memory: MemoryBudget;
  /** Set where Kafka does not let the aggregator write `ad-verdicts`. */
  withoutVerdicts?: boolean;
}

/** The checkpointed task that counts one partition of `ad-events`. */
export function aggregatorTask(
  setup: AggregatorSetup,
  partition: number,
): TaskDefinition<AggregatorState, CountingHistory> {
  const { settings, pipeline } = setup;
  const address = aggregatorAddress(settings.topicPrefix, pipeline.id, partition);
  return {
    ...address,
    stateFormat: AGGREGATOR_STATE_FORMAT,
    groupId: aggregatorGroup(settings.topicPrefix),
    ticks: true,
    eager: true,
    releasesInput: true,
    maxPlainBytes: Math.floor(LARGE_FETCH_BYTES * Math.min(1, LARGE_FETCHES / pipeline.homePartitions)),
    immutableInput: true,
    checkpointIntervalMs: settings.checkpointIntervalMs,
    checkpointRetentionMs: settings.checkpointRetentionMs,
    transactionTimeoutMs: settings.transactionTimeoutMs,
    open: (opening) => new Aggregation(setup, address, opening),
  };
}

/** A table that is made for the backlog is spared growing through it, step by step. */
function comingIds(
  { settings, pipeline: { homePartitions }, memory }: AggregatorSetup,
  partition: number,
  { checkpoint, input }: Opening<AggregatorState, CountingHistory>,
): number {
  if (rulesOf(settings).dedupRetentionMs === 0 || partition >= homePartitions) return 0;
  // This task has yet to restore its state, and so may every other.
  const spareBytes = memory.spareBytes / homePartitions - (checkpoint.state?.memoryBytes ?? 0);
  const backlog = input.stableOffset - checkpoint.offset;
  return Math.floor(Math.max(0, Math.min(backlog, (GUESSED_SHARE * spareBytes) / ID_BYTES, MOST_COMING_IDS)));
}

class Aggregation implements Processor<AggregatorState, CountingHistory> {
  readonly #setup: AggregatorSetup;
  readonly #address: TaskAddress;
  readonly #history: CountingHistory;
  readonly #counter: Counter;
  readonly #outbox: Outbox;
  readonly #holdMemory: (bytes: number) => void;
  #emittedThrough: number;

  constructor(setup: AggregatorSetup, address: TaskAddress, opening: Opening<AggregatorState, CountingHistory>) {
    const { settings, pipeline } = setup;
    const { era, offset, emittedThrough, history, state } = opening.checkpoint;
    const rules = rulesOf(settings);
    const atLeastOnce = settings.delivery === 'at-least-once';
    this.#setup = setup;
    this.#address = address;
    this.#emittedThrough = emittedThrough;
    this.#history = takeOver(history ?? firstHistory(rules, offset), {
      rules,
      atLeastOnce,
      era,
      emittedThrough,
      nowMs: setup.clock.now(),
      ...opening.input,
    });
    const verdicts = new VerdictWriter(pipeline.id, address.input.partition, this.#history, emittedThrough);
    this.#outbox = new Outbox(
      address.input,
      topicNames(settings.topicPrefix),
      setup.withoutVerdicts ? undefined : verdicts,
    );
    this.#holdMemory = setup.memory.share();
    this.#counter = new Counter({
      ...pipeline,
      pipelineId: pipeline.id,
      partition: address.input.partition,
      history: this.#history,
      era,
      emittedThrough,
      state: state ?? undefined,
      comingIds: comingIds(setup, address.input.partition, opening),
    });
  }

  restorePart(part: StatePart, checkpointId: number): void {
    this.#holdMemory(this.#counter.memoryBytes);
    this.#counter.restore(part, checkpointId);
  }

  restored(): void {
    this.#counter.checkRestored();
  }

  /** One append time from a wrong clock would close every minute and expire every id, for good. */
  admit(batch: RecordBatch): boolean {
    const { firstOffset } = batch;
    this.#holdMemory(this.#counter.memoryBytes);
    const nowMs = this.#setup.clock.now();
    const timeMs = trustedAppendTime(this.#history, batch);
    if (timeMs <= nowMs + HOUR_MS || firstOffset < this.#emittedThrough) return true;
    throw new HaltError(
      'future_append_time',
      `${nameOf(this.#address.input)} has an append time of ${formatSecond(Math.min(timeMs, 2e14))} at offset ` +
        `${firstOffset}, and this machine's clock says ${formatSecond(nowMs)}. Set right whichever clock is wrong.\n` +
        `If it was the broker's, then count on without its times: ${remedy(this.#address, 'ignore-future-times')}`,
    );
  }

  process(batch: RecordBatch): void {
    this.#counter.count(batch, this.#outbox.sink);
  }

  isFull(): boolean {
    return this.#heldBytes() > MAX_HELD_BYTES || this.#counter.pendingRecords > MAX_PENDING_RECORDS;
  }

  pendingBytes(): number {
    return this.#heldBytes() + this.#counter.pendingRecords * RECORD_BYTES;
  }

  snapshot({ id, offset, emittedThrough, anchor }: SnapshotPoint): Snapshot<AggregatorState, CountingHistory> {
    const { pipeline } = this.#setup;
    const history = this.#history;
    const { state, base, parts, publications } = this.#counter.takeChanges(id, offset);
    const recovery: Recovery = {
      format: AGGREGATOR_STATE_FORMAT,
      emittedThrough,
      watermarkMs: state.watermarkMs,
      history,
      anchor,
    };
    this.#emittedThrough = emittedThrough;
    const { partition } = this.#address.input;
    const closedMs = closedWatermarkMs(state);
    const progress = {
      ...pipeline,
      pipelineId: pipeline.id,
      partition,
      era: history.era,
      offset,
      watermarkMs: state.watermarkMs,
      ...(closedMs < state.watermarkMs && { closedWatermarkMs: closedMs }),
    };
    const live = { topic: topicNames(this.#setup.settings.topicPrefix).live, partition };
    // Always in the transaction: a rebuild learns from it which forwards and dead letters are committed.
    const report = [{ ...live, records: [progressRecord(progress, JSON.stringify(recovery))] }];
    const records = this.#recordWrites(publications);
    const outbox = this.#outbox.take(offset, state.watermarkMs);
    return history.atLeastOnce
      ? { state, history, base, parts, writes: outbox, looseWrites: records, lastWrites: report }
      : { state, history, base, parts, writes: [outbox, records, report].values().flatMap((writes) => writes) };
  }

  close(): void {
    this.#holdMemory(0);
  }

  #heldBytes(): number {
    return this.#outbox.bytes + this.#counter.gate.seen.journalBytes;
  }

  *#recordWrites(publications: Iterable<Publication>): Generator<Write> {
    const topics = topicNames(this.#setup.settings.topicPrefix);
    const { partition } = this.#address.input;
    for (const { closed, changed } of publications) {
      yield { topic: topics.aggregates, partition, records: closed };
      yield { topic: topics.live, partition, records: changed };
    }
  }
}
