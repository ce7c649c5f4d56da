import type { CountingHistory } from '../../shared/counting/history.ts';
import type { Cluster } from '../../shared/kafka/cluster.ts';
import type { Log, TopicPartition } from '../../shared/kafka/log.ts';
import { readRange } from '../../shared/kafka/range.ts';
import { newerState, type Checkpoint } from '../../shared/task/checkpoint.ts';
import { readTail } from '../../shared/task/state-log.ts';
import { MINUTE_MS } from '../../shared/runtime/time.ts';
import { AHEAD_LIMIT_MS } from './event.ts';
import { arrivalOf } from './arrival.ts';

/** Stands for both how far an event may be ahead of its arrival, and how far two brokers' clocks may be apart. */
export const CLOCK_MARGIN_MS = AHEAD_LIMIT_MS;

/** The newest format of the aggregator's state whose rules the recount follows. */
const KNOWN_STATE_FORMAT = 2;

export type Counted = Checkpoint<unknown, CountingHistory> & { history: CountingHistory };

/** The part of a partition that is read again, and the part of that which can be compared. */
export interface Coverage {
  fromOffset: number;
  toOffset: number;
  unseenUntilMs: number | undefined;
  /** The first received minute that the recount has whole. */
  receivedFrom: number;
}

/**
 * A task's latest checkpoint, if it has begun to count its present input. It waits for a commit that is under way,
 * since a transaction may show in one topic a moment before it shows in another.
 */
export async function readCounted(log: Log, state: TopicPartition, signal: AbortSignal): Promise<Counted | undefined> {
  const { startOffset, endOffset } = await log.bounds(state);
  const { latest } = await readTail<unknown, CountingHistory>(log, state, [startOffset, endOffset], signal);
  const checkpoint = latest?.checkpoint;
  if (checkpoint && checkpoint.stateFormat > KNOWN_STATE_FORMAT) throw newerState(checkpoint.stateFormat);
  return checkpoint && checkpoint.history?.era === checkpoint.era ? (checkpoint as Counted) : undefined;
}

/** Reading starts as late as it can and still be exact for all that was received from `wantedFromMs` on. */
export async function coverageOf(
  cluster: Cluster,
  input: TopicPartition,
  { history, emittedThrough }: Counted,
  wantedFromMs: number,
): Promise<Coverage> {
  const { startOffset, stableOffset } = await cluster.bounds(input);
  // Under at-least-once a store may be ahead of the checkpoint. The rules for what it holds are fixed all the same.
  const publishedThrough = history.atLeastOnce ? stableOffset : Math.max(emittedThrough, history.repeatsThrough);
  const toOffset = Math.min(stableOffset, publishedThrough);
  const firstOffset = Math.max(startOffset, history.rules[0]!.fromOffset);
  const after = (fromOffset: number, unseenUntilMs: number): Coverage => ({
    fromOffset: Math.min(fromOffset, toOffset),
    toOffset,
    unseenUntilMs,
    receivedFrom: firstWholeMinute(history, unseenUntilMs),
  });

  const skipUntilMs = wantedFromMs - marginOf(history) - MINUTE_MS;
  const skipTo = skipUntilMs > 0 ? await cluster.offsetAtTime(input, skipUntilMs) : undefined;
  const beganMs = await firstAppendTime(cluster, input, firstOffset, stableOffset, history);
  // Kafka finds an offset by the times in the batches. In an adopted log those can be long before log time began.
  if (skipTo !== undefined && skipTo > firstOffset && skipUntilMs >= beganMs) return after(skipTo, skipUntilMs);
  if (history.originOffset === firstOffset) {
    return { fromOffset: firstOffset, toOffset, unseenUntilMs: undefined, receivedFrom: -Infinity };
  }
  return after(firstOffset, beganMs);
}

/** The first received minute that can be counted with no knowledge of what was appended until that time. */
export function firstWholeMinute(history: CountingHistory, unseenUntilMs: number): number {
  return Math.floor((unseenUntilMs + marginOf(history)) / MINUTE_MS) + 1;
}

function marginOf({ rules }: CountingHistory): number {
  return CLOCK_MARGIN_MS + Math.max(...rules.map((each) => each.dedupRetentionMs + each.allowedLatenessMs));
}

/** The present, if the range holds no record. `history` is for `ad-events`. */
export async function firstAppendTime(
  log: Log,
  source: TopicPartition,
  from: number,
  to: number,
  history?: CountingHistory,
): Promise<number> {
  for await (const batch of readRange(log, source, from, to)) {
    return history && batch.createTimeBaseMs !== undefined ? arrivalOf(batch, history).appendMs : batch.appendTimeMs;
  }
  return Date.now();
}
