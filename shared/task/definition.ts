import type { Bounds, RecordBatch, Write } from '../kafka/log.ts';
import type { TaskAddress } from './address.ts';
import type { Checkpoint, StatePart } from './checkpoint.ts';

export type { StatePart, TaskAddress };

/** `State` goes back when an operator goes back to a checkpoint; `History` does not. Both are small JSON values. */
export interface TaskDefinition<State, History> extends TaskAddress {
  /** The version of `State`, `History` and the parts. A task stops before a higher one. */
  stateFormat: number;
  /** Offsets are committed for this group too, for lag tools only. */
  groupId?: string;
  /** Whether to append a tick to the input when it has been quiet. */
  ticks: boolean;
  /** Whether a batch of the input never changes, as it may under compaction. Then a replaced topic is noticed. */
  immutableInput: boolean;
  /** Whether `process` keeps no view of a batch. Fetches then reuse memory, which spares a backlog most collections. */
  releasesInput?: boolean;
  /** For a task that is quick enough to feel the cost of each fetch: see `FetchOptions`. It holds three at a time. */
  maxPlainBytes?: number;
  checkpointIntervalMs: number;
  /** Whether to checkpoint less often during a backlog, and at once when it is worked off. */
  eager?: boolean;
  checkpointRetentionMs: number;
  transactionTimeoutMs: number;
  open(opening: Opening<State, History>): Processor<State, History>;
}

export interface Opening<State, History> {
  /** The latest checkpoint. At a first start it is an empty one, whose state and history are null. */
  checkpoint: Checkpoint<State, History>;
  /** The input, as it stood after fencing. */
  input: Bounds;
}

/**
 * One owner's work on a partition. The task makes one call at a time, in this order: `restorePart`, `restored`, a first
 * `snapshot`, `start`, then `admit`, `process` and `snapshot` as they come, and `close`. After an error from any but
 * `admit`, the processor is dropped and a new one restored.
 */
export interface Processor<State, History> {
  /** Gets the parts of every checkpoint from the base on, oldest first. What it throws means damaged state. */
  restorePart?(part: StatePart, checkpointId: number): void;
  /** What it throws means damaged state. */
  restored?(): void;
  /** The owner's first checkpoint is committed. Its id is the generation: higher than that of every earlier owner. */
  start?(generation: number): Promise<void>;
  /** False to have the batch offered again a little later. It may throw, and what was processed is then committed. */
  admit?(batch: RecordBatch): boolean | Promise<boolean>;
  process(batch: RecordBatch): void | Promise<void>;
  /** Whether enough is waiting that a checkpoint has to come before more input. A snapshot must clear it. */
  isFull(): boolean;
  /** About how much the next checkpoint will write, before compression. By default, as much as was read for it. */
  pendingBytes?(): number;
  snapshot(at: SnapshotPoint): Snapshot<State, History> | Promise<Snapshot<State, History>>;
  close?(): void | Promise<void>;
}

export interface SnapshotPoint {
  id: number;
  offset: number;
  emittedThrough: number;
  anchor: Checkpoint['anchor'];
}

/** Processing goes on while this is committed, so its iterables must not depend on anything that still changes. */
export interface Snapshot<State, History> {
  state: State;
  history: History;
  /** The oldest checkpoint whose parts a restore needs: this one's own id if there is none. */
  base: number;
  parts: Iterable<StatePart>;
  /** Committed together with the state and the offset. */
  writes: Iterable<Write>;
  /** Written outside the transaction, before it commits, and only by an owner that was not fenced when it began. */
  looseWrites?: Iterable<Write>;
  /** In the transaction like `writes`, but after the loose ones. */
  lastWrites?: Iterable<Write>;
  /** Runs after the commit and before the next snapshot, while processing goes on. */
  committed?(): Promise<void>;
}
