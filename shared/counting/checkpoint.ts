import type { Anchor } from '../task/anchor.ts';
import type { TaskAddress } from '../task/definition.ts';
import { topicNames } from '../contracts/topics.ts';
import type { GateState } from './gate.ts';
import type { CountingHistory } from './history.ts';

/**
 * Buckets that close together: those of one minute, or the late ones of one minute of log time and block of offsets.
 * A late window that follows a full one also has the `step` of offsets in which it began.
 */
export type WindowKey =
  { late: false; minuteMs: number } | { late: true; minuteMs: number; offsetBlock: number; era: number; step?: number };

/** They name the window's parts of a checkpoint, and go into its records' UUIDs. */
export function lateKeyParts({ minuteMs, offsetBlock, era, step }: WindowKey & { late: true }): number[] {
  return [minuteMs, offsetBlock, era, ...(step === undefined ? [] : [step])];
}

/** Format 2 adds a bucket's invalid impressions, a window's `step` and `closed`, and the edition of the history's rules. */
export const AGGREGATOR_STATE_FORMAT = 2;

/** The `state` of an aggregator's checkpoint. Fingerprints and buckets are in its parts. */
export interface AggregatorState extends GateState {
  /** Counted events that went into a late bucket. */
  late: number;
  memoryBytes: number;
  /**
   * The open windows, each with its number of buckets, how many of its slices have closed, and the first checkpoint that
   * holds any of them. Stored under this name.
   */
  cohorts: { key: WindowKey; buckets: number; closed?: number; since: number }[];
}

/** What each progress record carries, so that a task can be rebuilt if its state topic is lost. */
export interface Recovery {
  format: number;
  emittedThrough: number;
  watermarkMs: number;
  history: CountingHistory;
  /** Lets a rebuild tell whether the input is still the log that was counted. */
  anchor: Anchor | null;
}

/** The consumer group that hands out the tasks. Its offsets show how far they have counted. */
export function aggregatorGroup(topicPrefix: string): string {
  return `${topicPrefix}aggregator`;
}

export function aggregatorAddress(topicPrefix: string, pipelineId: string, partition: number): TaskAddress {
  const topics = topicNames(topicPrefix);
  return {
    service: 'aggregator',
    pipelineId,
    input: { topic: topics.events, partition },
    state: { topic: topics.aggregatorState, partition },
    registry: { topic: topics.pipeline, partition: 0 },
    transactionalId: `${topicPrefix}aggregator-${partition}`,
  };
}
