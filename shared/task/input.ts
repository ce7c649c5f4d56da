import { HaltError, messageOf } from '../runtime/errors.ts';
import { TICK } from '../contracts/event/headers.ts';
import { OffsetOutOfRangeError, type Fetched, type PartitionReader, type RecordBatch } from '../kafka/log.ts';
import type { Bounds } from '../kafka/log.ts';
import { anchorOf, isDisplacedAt, type Anchor } from './anchor.ts';
import type { Checkpoint } from './checkpoint.ts';
import type { TaskAddress } from './definition.ts';
import type { TaskEnvironment } from './environment.ts';
import { anchorDisplaced } from './halts.ts';

const QUIET_MS = 5000;
const FETCH_WAIT_MS = 10_000;
const RETRY_MS = 500;
/** Electing a leader that lacks the log's tail, or creating the topic anew, leaves at least this long with no append. */
const BREAK_MS = 1000;

type Reading = TaskAddress & { immutableInput: boolean; releasesInput?: boolean; maxPlainBytes?: number };

/** A task's place in its input. It fetches one step ahead of what is processed, and ticks a quiet partition. */
export class Input {
  /** Everything below this offset has been processed. */
  offset: number;
  /** The last batch that was processed. */
  anchor: Anchor | null;
  stableOffset: number;
  /** Set once the input cannot be read on. Batches that were fetched before are still handed out. */
  failure: Error | undefined;

  readonly #task: Reading;
  readonly #environment: TaskEnvironment;
  readonly #reader: PartitionReader;
  readonly #wake: () => void;
  readonly #closed = new AbortController();
  #current: Fetched;
  #index = 0;
  #ahead: Fetched | undefined;
  #lastFetched: Anchor | null;
  #quietSinceMs = -Infinity;
  #ticking = false;

  constructor(
    task: Reading,
    { offset, anchor }: Checkpoint,
    { stableOffset }: Bounds,
    environment: TaskEnvironment,
    wake: () => void,
  ) {
    this.offset = offset;
    this.stableOffset = stableOffset;
    this.anchor = this.#lastFetched = anchor;
    this.#task = task;
    this.#environment = environment;
    this.#wake = wake;
    this.#reader = environment.log.reader(task.input);
    this.#current = { batches: [], nextOffset: offset, stableOffset };
    void this.#fetch(offset);
  }

  /** The next batch, if one is at hand. When none is, `offset` has moved past any markers and aborted batches. */
  peek(): RecordBatch | undefined {
    while (this.#index === this.#current.batches.length) {
      this.offset = this.#current.nextOffset;
      if (this.#ahead === undefined) return undefined;
      const spare = this.#task.releasesInput ? this.#current : undefined;
      [this.#current, this.#index, this.#ahead] = [this.#ahead, 0, undefined];
      void this.#fetch(this.#current.nextOffset, spare);
    }
    return this.#current.batches[this.#index];
  }

  /** The batch from `peek` has been processed. */
  advance(): void {
    this.anchor = anchorOf(this.#current.batches[this.#index++]!);
    this.offset = this.anchor.lastOffset + 1;
    this.#quietSinceMs = this.#environment.clock.now();
  }

  /** Appends a tick if one is due. Gives the time to wait before asking again. */
  tick(): number {
    const { log, clock, logger } = this.#environment;
    if (this.#ticking || this.offset < this.stableOffset) return QUIET_MS;
    const quietMs = clock.now() - this.#quietSinceMs;
    if (quietMs >= 0 && quietMs < QUIET_MS) return QUIET_MS - quietMs;
    this.#quietSinceMs = clock.now();
    this.#ticking = true;
    log
      .append({ ...this.#task.input, records: [TICK] })
      .catch((error) => logger.warn(`A tick could not be appended: ${messageOf(error)}`))
      .finally(() => (this.#ticking = false));
    return QUIET_MS;
  }

  async close(): Promise<void> {
    this.#closed.abort();
    await this.#reader.close();
  }

  /** A fetch changes nothing, so one that fails is simply tried again: the state in memory stays good. */
  async #fetch(offset: number, spare?: Fetched): Promise<void> {
    const { signal } = this.#closed;
    const { maxPlainBytes } = this.#task;
    while (!signal.aborted && this.#ahead === undefined && this.failure === undefined) {
      try {
        const fetched = await this.#reader.fetch(offset, { maxWaitMs: FETCH_WAIT_MS, maxPlainBytes, spare });
        await this.#checkFollows(fetched);
        this.#ahead = fetched;
        this.stableOffset = fetched.stableOffset;
      } catch (error) {
        if (error instanceof OffsetOutOfRangeError || error instanceof HaltError) {
          this.failure = error;
        } else if (!signal.aborted) {
          this.#environment.logger.warn(`The input could not be fetched: ${messageOf(error)}`);
          await this.#environment.clock.sleep(RETRY_MS, signal);
        }
      }
    }
    this.#wake();
  }

  /** A log that lost its tail and has grown past our offset again fails no fetch, but shows a break in append times. */
  async #checkFollows({ batches }: Fetched): Promise<void> {
    const [first] = batches;
    if (first === undefined || !this.#task.immutableInput) return;
    const last = this.#lastFetched;
    if (last && Math.abs(first.appendTimeMs - last.appendTimeMs) >= BREAK_MS) {
      if (await isDisplacedAt(this.#reader, this.#task.input, last)) throw anchorDisplaced(this.#task, last.lastOffset);
    }
    this.#lastFetched = anchorOf(batches.at(-1)!);
  }
}
