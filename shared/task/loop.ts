import { messageOf } from '../runtime/errors.ts';
import type { TransactionalWriter } from '../kafka/log.ts';
import type { Allowance } from './allowance.ts';
import { keptFrom, successorOf, type Checkpoint } from './checkpoint.ts';
import { commitCheckpoint } from './commit.ts';
import type { Processor, Snapshot, TaskDefinition } from './definition.ts';
import type { TaskEnvironment } from './environment.ts';
import { Input } from './input.ts';
import { register, type Restored } from './restore.ts';

const ADMIT_RETRY_MS = 250;
const TRIM_EVERY_MS = 5000;
const IDLE_MS = 60_000;
/** A task that is this many records behind at a checkpoint is working off a backlog. */
const BACKLOG_RECORDS = 10_000;
/** Longer than budget's `Visibility` takes a partition to be resting, which is how it reads a long step of log time. */
const FAR_BEHIND_MS = 15_000;
const FAR_BEHIND_INTERVAL_MS = 3000;

/** One owner's run, from a restore to a stop or an error. It processes while a commit is in flight, one at a time. */
export class TaskLoop<State, History> {
  readonly #task: TaskDefinition<State, History>;
  readonly #environment: TaskEnvironment;
  readonly #writer: TransactionalWriter;
  readonly #allowance: Allowance;
  readonly #processor: Processor<State, History>;
  readonly #input: Input;
  /** The latest checkpoint, committed or in flight. */
  #last: Checkpoint<State, History>;
  #nextId: number;
  #committing: Promise<void> | undefined;
  #commitFailure: { error: unknown } | undefined;
  #trimmed = { offset: 0, atMs: -Infinity };
  #waiting: AbortController | undefined;
  #inBacklog = false;
  /** Since the last snapshot. */
  #readBytes = 0;

  constructor(
    task: TaskDefinition<State, History>,
    environment: TaskEnvironment,
    { writer, allowance }: { writer: TransactionalWriter; allowance: Allowance },
    { processor, checkpoint, nextId, input }: Restored<State, History>,
  ) {
    this.#task = task;
    this.#environment = environment;
    this.#writer = writer;
    this.#allowance = allowance;
    this.#processor = processor;
    this.#last = checkpoint;
    this.#nextId = nextId;
    this.#input = new Input(task, checkpoint, input, environment, this.#wake);
  }

  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener('abort', this.#wake);
    try {
      await this.#open();
      const obstacle = await this.#work(signal);
      await this.#settle();
      if (this.#input.offset > this.#last.offset) await this.#checkpoint();
      await this.#settle();
      if (obstacle) throw obstacle.error;
    } finally {
      signal.removeEventListener('abort', this.#wake);
      await this.#committing;
      await this.#input.close();
      await this.#processor.close?.();
    }
  }

  /** The first checkpoint holds no input. It fixes this owner's settings and generation before anything depends on them. */
  async #open(): Promise<void> {
    await this.#checkpoint();
    await this.#settle();
    if (!this.#last.registered) await register(this.#task, this.#environment.log);
    this.#last = { ...this.#last, registered: true };
    await this.#processor.start?.(this.#last.id);
  }

  /** Ends at the signal, or gives what keeps it from reading on. Either way the state is sound, and can be committed. */
  async #work(signal: AbortSignal): Promise<{ error: unknown } | undefined> {
    const input = this.#input;
    const processor = this.#processor;
    while (!signal.aborted) {
      if (this.#commitFailure) throw this.#commitFailure.error;
      const batch = input.peek();
      if (this.#untilCheckpointMs() <= 0) {
        await this.#checkpoint();
      } else if (batch === undefined) {
        if (input.failure) return { error: input.failure };
        await this.#wait(this.#task.ticks ? input.tick() : IDLE_MS);
      } else if (this.#isFull()) {
        await this.#wait(IDLE_MS);
      } else {
        let admitted;
        try {
          admitted = (await processor.admit?.(batch)) ?? true;
        } catch (error) {
          return { error };
        }
        if (admitted) {
          await processor.process(batch);
          this.#readBytes += batch.records.length;
          input.advance();
        } else if (!signal.aborted) {
          await this.#wait(ADMIT_RETRY_MS);
        }
      }
    }
    return undefined;
  }

  #pendingBytes(): number {
    return this.#processor.pendingBytes?.() ?? this.#readBytes;
  }

  #isFull(): boolean {
    return this.#processor.isFull() || (this.#readBytes > 0 && this.#pendingBytes() > this.#allowance.bytes);
  }

  #untilCheckpointMs(): number {
    if (this.#committing || this.#input.offset === this.#last.offset) return Infinity;
    if (this.#inBacklog && this.#task.eager && this.#input.offset >= this.#input.stableOffset) return 0;
    const nowMs = this.#environment.clock.now();
    const sinceMs = nowMs - this.#last.writtenAtMs;
    return sinceMs < 0 || this.#isFull() ? 0 : this.#intervalMs(nowMs) - sinceMs;
  }

  /** Each checkpoint writes again what is still open. A task that is late anyway catches up sooner with fewer of them. */
  #intervalMs(nowMs: number): number {
    const { offset, stableOffset, anchor } = this.#input;
    const { eager, checkpointIntervalMs } = this.#task;
    const late = eager && anchor && nowMs - anchor.appendTimeMs > FAR_BEHIND_MS;
    const mostStillWaits = stableOffset - offset > offset - this.#last.offset;
    return Math.max(checkpointIntervalMs, late && mostStillWaits ? FAR_BEHIND_INTERVAL_MS : 0);
  }

  async #wait(limitMs: number): Promise<void> {
    this.#waiting = new AbortController();
    await this.#environment.clock.sleep(Math.min(limitMs, this.#untilCheckpointMs()), this.#waiting.signal);
    this.#waiting = undefined;
  }

  readonly #wake = (): void => this.#waiting?.abort(null);

  async #settle(): Promise<void> {
    await this.#committing;
    if (this.#commitFailure) throw this.#commitFailure.error;
  }

  /** Takes a snapshot and starts to commit it. */
  async #checkpoint(): Promise<void> {
    const { offset, anchor } = this.#input;
    this.#inBacklog = this.#input.stableOffset - offset >= BACKLOG_RECORDS;
    const { clock } = this.#environment;
    const [nowMs, bytes] = [clock.now(), this.#pendingBytes()];
    const { throttles } = this.#writer;
    this.#readBytes = 0;
    const point = { id: this.#nextId, offset, emittedThrough: Math.max(offset, this.#last.emittedThrough), anchor };
    const snapshot = await this.#processor.snapshot(point);
    const { base, state, history } = snapshot;
    this.#last = {
      ...successorOf(this.#last, { id: point.id, base, nowMs, retentionMs: this.#task.checkpointRetentionMs }),
      ...point,
      stateFormat: this.#task.stateFormat,
      state,
      history,
    };
    this.#committing = this.#commit(this.#last, snapshot)
      .then(() => this.#allowance.committed(bytes, clock.now() - nowMs, this.#writer.throttles !== throttles))
      .catch((error: unknown) => {
        this.#allowance.failed(bytes, clock.now() - nowMs);
        this.#commitFailure = { error };
      })
      .finally(() => {
        this.#committing = undefined;
        this.#wake();
      });
  }

  async #commit(checkpoint: Checkpoint<State, History>, snapshot: Snapshot<State, History>): Promise<void> {
    const { log, clock } = this.#environment;
    this.#nextId = await commitCheckpoint({ task: this.#task, log, writer: this.#writer }, checkpoint, snapshot);
    await snapshot.committed?.();
    this.#environment.report?.({
      kind: 'committed',
      checkpoint,
      durationMs: clock.now() - checkpoint.writtenAtMs,
      lagRecords: Math.max(0, this.#input.stableOffset - checkpoint.offset),
    });
    this.#trim(keptFrom(checkpoint));
  }

  /** Kafka cannot fence a trim. It is safe all the same: no later checkpoint's base is below a committed `keptFrom`. */
  #trim(offset: number): void {
    const { log, clock, logger } = this.#environment;
    if (offset <= this.#trimmed.offset || Math.abs(clock.now() - this.#trimmed.atMs) < TRIM_EVERY_MS) return;
    this.#trimmed = { offset, atMs: clock.now() };
    log.trim(this.#task.state, offset).catch((error) => {
      this.#trimmed.offset = 0;
      logger.warn(`The state topic could not be trimmed: ${messageOf(error)}`);
    });
  }
}
