/** Keeps one run going for each key that is assigned. A key that stays assigned is left alone. */
export class TaskSet<Key> {
  readonly #run: (key: Key, signal: AbortSignal) => Promise<void>;
  readonly #runs = new Map<Key, { stop: AbortController; done: Promise<void> }>();

  /** `run` must not reject. */
  constructor(run: (key: Key, signal: AbortSignal) => Promise<void>) {
    this.#run = run;
  }

  assign(keys: Iterable<Key>): void {
    const wanted = new Set(keys);
    for (const [key, { stop }] of this.#runs) if (!wanted.has(key)) stop.abort();
    for (const key of wanted) {
      const previous = this.#runs.get(key);
      if (previous && !previous.stop.signal.aborted) continue;
      const stop = new AbortController();
      // A key that comes back while its last run is still stopping waits for it, rather than fence it.
      const done = Promise.resolve(previous?.done).then(() => this.#run(key, stop.signal));
      this.#runs.set(key, { stop, done });
    }
  }

  /** Resolves once every run has ended. */
  async stop(): Promise<void> {
    this.assign([]);
    await Promise.all([...this.#runs.values()].map(({ done }) => done));
  }
}
