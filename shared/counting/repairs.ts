import { MAX_AHEAD_MS } from '../contracts/event/event.ts';
import type { LogRecord } from '../kafka/cursor.ts';
import type { TopicPartition } from '../kafka/log.ts';
import { readRange } from '../kafka/range.ts';
import { parseProgress, RECOVERY_HEADER } from '../contracts/record/progress.ts';
import { amend, Refusal, requireLatest, skipGap, type Operator } from '../task/amend.ts';
import { isDisplaced } from '../task/anchor.ts';
import { emptyCheckpoint, newerState, type Checkpoint } from '../task/checkpoint.ts';
import { nameOf } from '../task/halts.ts';
import { findLast, stableRange } from '../task/state-log.ts';
import { MINUTE_MS } from '../runtime/time.ts';
import { AGGREGATOR_STATE_FORMAT, type AggregatorState, type Recovery } from './checkpoint.ts';
import { CLOSING_MS } from './closing.ts';
import { trustedAppendTime, type CountingHistory } from './history.ts';

/** `skipGap` for an aggregator's task. */
export function skipAggregatorGap(operator: Operator, to?: 'start' | 'end' | number): Promise<Checkpoint> {
  return skipGap<CountingHistory>(operator, to, (history) => ({ ...history, originOffset: null }));
}

/** Lets a task read past append times from a wrong clock: in what the input holds now, future times count for nothing. */
export function ignoreFutureTimes(operator: Operator): Promise<Checkpoint> {
  return amend<AggregatorState, CountingHistory>(operator, (situation) => {
    const { checkpoint, recordOffset } = requireLatest(operator.task, situation);
    const { history, emittedThrough } = checkpoint;
    if (situation.halt?.code !== 'future_append_time' || history === null) {
      throw new Refusal('This is only for a task that has stopped before an append time in the future.');
    }
    const override = {
      fromOffset: emittedThrough,
      toOffset: situation.input.endOffset,
      ceilingMs: operator.clock.now(),
    };
    const clockOverrides = [...history.clockOverrides, override];
    return { recordOffset, checkpoint: { ...checkpoint, history: { ...history, clockOverrides } } };
  });
}

/**
 * Has a task count its input again from the start, writing nothing until it is back where its last progress record
 * left it. That is exact if the input still reaches back over all that the lost state remembered; `force` does without.
 */
export function rebuild(operator: Operator, live: TopicPartition, force = false): Promise<Checkpoint> {
  const { task, log } = operator;
  return amend<AggregatorState, CountingHistory>(operator, async ({ input }) => {
    const recovery = await findLast(log, live, await stableRange(log, live), (record) => recoveryIn(operator, record));
    if (!recovery) throw new Refusal(`${nameOf(live)} holds no progress record, so what was published is unknown.`);
    if (recovery.format > AGGREGATOR_STATE_FORMAT) throw newerState(recovery.format);
    const { emittedThrough, history, anchor } = recovery;
    if (emittedThrough > input.endOffset || (anchor && (await isDisplaced(log, task.input, anchor)))) {
      throw new Refusal(`${nameOf(task.input)} is no longer the log that was counted.`);
    }

    const fromOffset = Math.max(input.startOffset, history.rules[0]!.fromOffset);
    const whole = history.originOffset === input.startOffset;
    if (!whole && !force && !(await reachesBack(operator, fromOffset, recovery))) {
      throw new Refusal(
        `${nameOf(task.input)} no longer reaches back over DEDUP_RETENTION and the open buckets. A rebuild could count ` +
          'some events twice, and close a bucket short. To accept that, add --force.',
      );
    }
    return {
      checkpoint: {
        ...emptyCheckpoint(task, fromOffset),
        stateFormat: AGGREGATOR_STATE_FORMAT,
        emittedThrough: Math.max(emittedThrough, fromOffset),
        era: history.era,
        history: { ...history, silentThrough: emittedThrough },
      },
    };
  });
}

function recoveryIn({ task }: Operator, record: LogRecord): Recovery | undefined {
  const progress = parseProgress(record);
  if (progress?.pipelineId !== task.pipelineId || progress.partition !== task.input.partition) return undefined;
  return JSON.parse(String(record.headers.get(RECOVERY_HEADER))) as Recovery;
}

async function reachesBack({ task, log }: Operator, startOffset: number, recovery: Recovery): Promise<boolean> {
  const { emittedThrough, watermarkMs, history } = recovery;
  const retentionMs = Math.max(...history.rules.map(({ dedupRetentionMs }) => dedupRetentionMs));
  for await (const batch of readRange(log, task.input, startOffset, emittedThrough)) {
    return (
      Math.max(batch.appendTimeMs, trustedAppendTime(history, batch)) + retentionMs + MAX_AHEAD_MS + MINUTE_MS <=
      watermarkMs - CLOSING_MS
    );
  }
  return false;
}
