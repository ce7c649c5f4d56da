/** A `Clock` whose time moves only in `run` and `advance`, from one timer to the next, once nothing else is left to do. */
export class VirtualClock {
  #nowMs;
  /** Latest first. Of timers for one moment, the one that was set first fires first. */
  #timers = [];

  constructor(startMs = Date.UTC(2024, 4, 1, 12)) {
    this.#nowMs = startMs;
  }

  now() {
    return this.#nowMs;
  }

  sleep(delayMs, signal) {
    if (signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const end = () => {
        cancel();
        signal?.removeEventListener('abort', end);
        resolve();
      };
      const cancel = this.after(delayMs, end);
      signal?.addEventListener('abort', end);
    });
  }

  /** Gives a function that cancels the timer. */
  after(delayMs, action) {
    const timer = { atMs: this.#nowMs + Math.max(0, Math.ceil(delayMs)), action };
    this.#timers.splice(this.#timers.findLastIndex(({ atMs }) => atMs > timer.atMs) + 1, 0, timer);
    return () => {
      const index = this.#timers.indexOf(timer);
      if (index >= 0) this.#timers.splice(index, 1);
    };
  }

  /** Lets time pass until the promise settles, and gives its outcome. It must not wait for real I/O. */
  async run(promise, limitMs = 24 * 3_600_000) {
    const untilMs = this.#nowMs + limitMs;
    let settled = false;
    const settle = () => (settled = true);
    promise.then(settle, settle);
    await new Promise((resolve, reject) => {
      const step = () => {
        if (settled) return resolve();
        const timer = this.#timers.at(-1);
        if (!timer || timer.atMs > untilMs) return reject(new Error(`Still waiting after ${limitMs} virtual ms.`));
        this.#timers.pop();
        this.#nowMs = timer.atMs;
        try {
          timer.action();
          whenIdle(step);
        } catch (error) {
          reject(error);
        }
      };
      whenIdle(step);
    });
    return promise;
  }

  advance(durationMs) {
    return this.run(this.sleep(durationMs), durationMs + 1);
  }

  /** Lets time pass until the check gives something truthy, and gives that. */
  until(check, limitMs = 3_600_000, everyMs = 50) {
    const poll = async () => {
      for (const untilMs = this.#nowMs + limitMs; this.#nowMs <= untilMs; await this.sleep(everyMs)) {
        const result = await check();
        if (result) return result;
      }
      throw new Error(`Not true after ${limitMs} virtual ms: ${check}`);
    };
    return this.run(poll(), 2 * limitMs);
  }
}

const resolved = Promise.resolve();

/** A tick that is queued from a microtask runs once every microtask has, at a fraction of the cost of `setImmediate`. */
function whenIdle(action) {
  void resolved.then(() => process.nextTick(action));
}
