import { SECOND_MS, sleep } from '../shared/runtime/time.ts';
import { eventsBehind, openStores, type Connected, type Store } from './stores.ts';

/** For each second of CHECKPOINT_INTERVAL. Live events wait behind no more old ones than this. */
const EVENTS_AHEAD = 100_000;
const STEPS_AHEAD = 10;
const POLL_MS = 100;
/** The stores move on in leaps. This share of the usual wait is taken at every step, so that the import does not. */
const EVEN_SHARE = 0.8;
const LONGEST_PAUSE_MS = SECOND_MS;
/** Longer than a busy budget service leaves between two writes. */
const PATIENCE_MS = 170 * SECOND_MS;

/** Keeps an import a little ahead of the stores and no further, so that it holds up no live traffic. */
export class Pace {
  readonly #connected: Connected;
  readonly #say: (text: string) => void;
  readonly #patienceMs: number;
  #cleanUp = new AsyncDisposableStack();
  /** The names of the stores that are not waited for any more. */
  readonly #givenUp = new Set<string>();
  /** Where the input ended after so many of our events, oldest first. */
  readonly #marks: { events: number; ends: Map<number, number> }[] = [];
  #stores: Store[] | undefined;
  #pauseMs = 0;

  constructor(connected: Connected, say: (text: string) => void, patienceMs = PATIENCE_MS) {
    this.#connected = connected;
    this.#say = say;
    this.#patienceMs = patienceMs;
  }

  /** Resolves once the stores have all but the last of the events that Kafka has acknowledged. */
  async keep(events: number, ends: Map<number, number>): Promise<void> {
    const ahead = EVENTS_AHEAD * Math.max(1, this.#connected.settings.checkpointIntervalMs / SECOND_MS);
    if (events < (this.#marks.at(-1)?.events ?? 0) + ahead / STEPS_AHEAD) return;
    this.#marks.push({ events, ends: new Map(ends) });
    const startedMs = performance.now();
    if (this.#pauseMs >= 1) await sleep(this.#pauseMs);
    while (this.#marks[0] && this.#marks[0].events <= events - ahead) {
      const { ends: passed } = this.#marks.shift()!;
      this.#stores ??= openStores(this.#connected, this.#cleanUp).filter(({ optional }) => !optional);
      for (const store of this.#stores) {
        if (!this.#givenUp.has(store.name) && !(await this.#reaches(store, passed))) this.#givenUp.add(store.name);
      }
    }
    const dueMs = EVEN_SHARE * (performance.now() - startedMs);
    this.#pauseMs = Math.min(LONGEST_PAUSE_MS, this.#pauseMs + (dueMs - this.#pauseMs) / STEPS_AHEAD);
  }

  /** Lets go of the stores' connections, until they are needed again. */
  disconnect(): Promise<void> {
    const opened = this.#cleanUp;
    [this.#cleanUp, this.#stores] = [new AsyncDisposableStack(), undefined];
    return opened.disposeAsync();
  }

  /** False for a store that has never run, cannot be asked or stands still. The events are safe in Kafka without it. */
  async #reaches({ name, services, read }: Store, ends: Map<number, number>): Promise<boolean> {
    for (
      let moved = { atMs: Date.now(), behind: Infinity };
      Date.now() - moved.atMs < this.#patienceMs;
      await sleep(POLL_MS)
    ) {
      const offsets = await read().catch(() => undefined);
      if (!offsets?.size) return false;
      const behind = eventsBehind(offsets, ends);
      if (behind === 0) return true;
      if (behind < moved.behind) moved = { atMs: Date.now(), behind };
    }
    this.#say(`Going on without waiting for ${name}, which stands still. Are ${services} running?`);
    return false;
  }
}
