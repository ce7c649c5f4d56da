const NEVER = () => new Promise(() => undefined);
const DISK_CALLS = ['write', 'rename', 'remove', 'list', 'makeFolder', 'syncFolder'];
/** Faults gather around the steps that decide what is kept. */
const WEIGHTS = { commit: 5, rename: 5, append: 2, trim: 3, fetch: 0.5, bounds: 0.5, syncFolder: 0.5 };
const LOG_FAULTS = ['lost request', 'lost answer', 'late request', 'slow request', 'before', 'after', 'after'];
const DISK_FAULTS = ['lost request', 'lost answer', 'before', 'after'];
const MAX_DELAY_MS = 18_000;
const MAX_REQUESTS = 50_000;

export const INJECTED = 'an injected fault';

/**
 * A process's view of the world: a clock, a log and a disk. Every request may be lost, delayed or answered with an
 * error, and before or after each the process may meet with a mishap. Once killed it never runs again.
 */
export class SimulatedProcess {
  dead = false;
  #world;
  #onMishap;
  #frozenUntilMs = 0;
  #requests = 0;

  constructor(world, name, onMishap) {
    const { clock, random, plan } = world;
    const skewMs = plan.wrongClocks ? random.below(120_000) - 60_000 : 0;
    this.name = name;
    this.#world = world;
    this.#onMishap = onMishap;
    this.clock = {
      now: () => clock.now() + skewMs,
      sleep: (delayMs, signal) => clock.sleep(delayMs, signal).then(() => this.awake()),
    };
    this.log = world.log.connect((kind, request) => this.#carry(kind, request, LOG_FAULTS));
    this.disk = { root: world.disk.root };
    for (const call of DISK_CALLS) {
      this.disk[call] = (...args) => this.#carry(call, () => world.disk[call](...args), DISK_FAULTS);
    }
  }

  /** As SIGSTOP does. Gives how long it lasts. */
  freeze() {
    const { clock, random } = this.#world;
    const durationMs = random.below(MAX_DELAY_MS);
    this.#frozenUntilMs = Math.max(this.#frozenUntilMs, clock.now() + durationMs);
    this.#world.later(durationMs, () => undefined);
    return durationMs;
  }

  /** Undefined if the process may run now, or else a promise of that. */
  awake() {
    if (this.dead) return NEVER();
    const { clock } = this.#world;
    if (clock.now() < this.#frozenUntilMs)
      return clock.sleep(this.#frozenUntilMs - clock.now()).then(() => this.awake());
  }

  async #carry(kind, request, faults) {
    const world = this.#world;
    const { clock, random, plan } = world;
    if (++this.#requests > MAX_REQUESTS) {
      world.fail(`${this.name} makes requests without end.`);
      this.dead = true;
    }
    const fault = world.storming && random.chance(plan.faultOdds * (WEIGHTS[kind] ?? 1)) && random.pick(faults);
    if (fault && !this.dead) world.note(`${fault}: ${kind}`, this.name);
    if (fault === 'before') this.#onMishap();
    if (fault === 'slow request') await new Promise((resolve) => world.later(random.below(MAX_DELAY_MS), resolve));
    else if (random.chance(0.4)) await clock.sleep(random.below(80));
    await this.awake();

    if (fault === 'late request') world.later(random.below(MAX_DELAY_MS), () => this.#arriveLate(kind, request));
    if (fault === 'late request' || fault === 'lost request') throw new Error(INJECTED);
    // A fetch may bring less than there is.
    const answer = await (kind === 'fetch' && random.chance(0.2) ? request(1) : request());
    if (fault === 'after') this.#onMishap();
    if (random.chance(0.1)) await clock.sleep(random.below(80));
    await this.awake();
    if (fault === 'lost answer') throw new Error(INJECTED);
    return answer;
  }

  /** The sender has given up on it, and may be dead. */
  #arriveLate(kind, request) {
    try {
      request();
      this.#world.trace(`a late ${kind} of ${this.name} took effect`);
    } catch (error) {
      if (!['fenced', 'offset_out_of_range'].includes(error.code)) throw error;
    }
  }
}
