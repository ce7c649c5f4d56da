import { isDeepStrictEqual } from 'node:util';
import { aggregatorTask } from '../../services/aggregator/task.ts';
import { aggregatorAddress } from '../../shared/counting/checkpoint.ts';
import { rulesOf } from '../../shared/counting/history.ts';
import { rebuild } from '../../shared/counting/repairs.ts';
import { goBack, Refusal } from '../../shared/task/amend.ts';
import { INJECTED, SimulatedProcess } from './process.ts';
import { Seat } from './seat.ts';
import { TOPICS } from './world.ts';

const DAMAGE_HALTS = ['state_lost', 'state_damaged'];

/** One partition's aggregator, and what its operators and its broker do to it. */
export class Counting {
  /** Whether any owner wrote records outside its transactions. */
  mayRepeat = false;
  /** Whether a rebuild may have begun after the start of the input, and so with its counters at zero. */
  countersRestarted = false;
  #world;
  #damaged = false;
  #commands = 0;
  #reported = [];
  #lostRecords = [];

  constructor(world, partition) {
    const { plan, pipeline } = world;
    this.#world = world;
    this.partition = partition;
    this.task = aggregatorAddress('', pipeline.id, partition);
    this.firstOffset = world.broker.bounds(this.task.input).startOffset;
    const define = (setup) => {
      this.mayRepeat ||= setup.settings.delivery === 'at-least-once';
      return aggregatorTask(setup, partition);
    };
    this.seat = new Seat(world, `aggregator-${partition}`, define, (event, settings) => this.#observe(event, settings));
    if (plan.goesBack) world.often(20_000, () => this.#goBack());
    if (plan.rebuilds) world.often(30_000, () => this.#rebuild());
    if (plan.losesState) world.often(30_000, () => this.#loseState());
  }

  /** Every checkpoint that was ever committed, oldest first. */
  checkpoints() {
    return checkpointsIn([...this.#lostRecords, ...this.#world.broker.everything(this.task.state)]);
  }

  /** Retention deletes what the aggregator and, if given, the archiver have read. */
  expireInput(archiverState) {
    const { broker, random } = this.#world;
    const { startOffset } = broker.bounds(this.task.input);
    const { stableOffset, endOffset } = broker.bounds(this.task.state);
    if (this.#commands > 0 || stableOffset < endOffset) return;
    const offsets = [this.task.state, archiverState ?? this.task.state].map(
      (state) => checkpointsIn(broker.everything(state).slice(-3)).at(-1)?.offset ?? 0,
    );
    const limit = Math.min(...offsets);
    // Kafka deletes whole batches.
    const ends = broker.partition(this.task.input).entries.filter(({ to }) => to > startOffset && to <= limit);
    if (ends.length === 0) return;
    const { to } = random.pick(ends);
    broker.trim(this.task.input, to);
    this.#world.note('input expires', `partition ${this.partition} below ${to}`);
  }

  #observe({ kind, checkpoint, halt }, settings) {
    const world = this.#world;
    if (kind === 'committed') {
      this.#reported.push(checkpoint);
      const rules = checkpoint.history.rules.at(-1);
      if (!isDeepStrictEqual({ ...rulesOf(settings), fromOffset: rules.fromOffset }, rules)) {
        world.fail(`The newest rules of checkpoint ${checkpoint.id} are not its owner's.`);
      }
    }
    if (kind !== 'halted') return;
    if (this.#damaged && DAMAGE_HALTS.includes(halt.code)) this.#rebuild();
    else world.fail(`${this.seat.name} halted with no cause: ${halt.message}`);
  }

  #goBack() {
    const { random, clock, plan } = this.#world;
    const target = random.pick(random.chance(0.5) ? this.#reported.slice(-5) : this.#reported);
    // Until its marker is written, a checkpoint is in no list that an operator could have seen.
    if (!target || !this.#isListed(target)) return;
    const mayBeGone = () =>
      this.#damaged ||
      plan.inputExpires ||
      plan.wrongClocks ||
      clock.now() >= target.writtenAtMs + plan.checkpointRetentionMs;
    this.#command('goes back', (operator) => goBack(operator, target.id), mayBeGone);
  }

  #isListed({ id }) {
    const { stableOffset, endOffset } = this.#world.broker.bounds(this.task.state);
    const later = checkpointsIn(this.#world.log.read(this.task.state).slice(-6)).some((listed) => listed.id >= id);
    return later || stableOffset === endOffset;
  }

  #rebuild() {
    this.countersRestarted ||= this.#world.broker.bounds(this.task.input).startOffset > this.firstOffset;
    const live = { topic: TOPICS.live, partition: this.partition };
    this.#command(
      'rebuilds',
      (operator) => rebuild(operator, live),
      () => true,
    );
  }

  #loseState() {
    const { broker, random } = this.#world;
    const { state } = this.task;
    const { startOffset, stableOffset, endOffset } = broker.bounds(state);
    this.#damaged = true;
    if (random.chance(0.5) || stableOffset < endOffset) {
      broker.trim(state, random.pick([stableOffset, startOffset + random.below(stableOffset - startOffset)]));
      this.#world.note('state is cut', `partition ${this.partition}`);
    } else {
      this.#lostRecords.push(...broker.everything(state));
      broker.recreate(state);
      this.#world.note('state is deleted', `partition ${this.partition}`);
    }
  }

  /** The command runs in a process of its own, which meets with faults like any other. */
  #command(name, command, mayRefuse) {
    const world = this.#world;
    let over = false;
    const finish = () => {
      if (over) return;
      over = true;
      world.unfinished--;
      this.#commands--;
    };
    const process = new SimulatedProcess(world, `operator-${this.partition}`, () => {
      if (world.random.chance(0.5)) return void process.freeze();
      process.dead = true;
      finish();
    });
    world.unfinished++;
    this.#commands++;
    world.trace(`${process.name} begins: ${name}`);
    command({ task: this.task, log: process.log, clock: process.clock })
      .then(({ id, offset, emittedThrough }) =>
        world.note(`an operator ${name}`, `partition ${this.partition}, ${id}: offset ${offset} of ${emittedThrough}`),
      )
      .catch((error) => {
        const passing = error.message === INJECTED || ['fenced', 'offset_out_of_range'].includes(error.code);
        if (passing || (error instanceof Refusal && mayRefuse())) world.note('an operator fails', error.message);
        else world.fail(error);
      })
      .finally(finish);
  }
}

function checkpointsIn(records) {
  return records.filter(({ key }) => String(key) === 'checkpoint').map(({ value }) => JSON.parse(value));
}
