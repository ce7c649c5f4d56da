import { AdtallyError } from '../runtime/errors.ts';
import { objectList } from '../runtime/lists.ts';
import type { Log, OutRecord, TopicPartition, TransactionalWriter, Write } from '../kafka/log.ts';
import { SliceRecord } from '../kafka/slice-record.ts';
import { checkpointRecord, parseStateRecord, partRecord, type Checkpoint } from './checkpoint.ts';
import type { Snapshot, TaskAddress } from './definition.ts';
import { nameOf } from './halts.ts';
import { findLast } from './state-log.ts';

/** Output is made a little at a time, so that counting pauses only briefly between two sends. */
const SEND_RECORDS = 4000;
const SEND_BYTES = 4 * 1024 * 1024;

export interface CommitTarget {
  task: TaskAddress & { groupId?: string | undefined };
  log: Log;
  writer: TransactionalWriter;
}

/** Commits output, state change and offset as one transaction. Gives the id for the next checkpoint. */
export async function commitCheckpoint(
  { task, log, writer }: CommitTarget,
  checkpoint: Checkpoint,
  snapshot: Pick<Snapshot<unknown, unknown>, 'parts' | 'writes' | 'looseWrites' | 'lastWrites'>,
): Promise<number> {
  function* transactional(): Generator<Write> {
    yield* snapshot.writes;
    let parts = 0;
    for (const part of snapshot.parts) {
      parts++;
      yield { ...task.state, records: [partRecord(checkpoint.id, part)] };
    }
    yield { ...task.state, records: [checkpointRecord({ ...checkpoint, parts })] };
  }

  let firstOffset: number | undefined;
  let nextId = checkpoint.id;
  for (const writes of gather(transactional())) {
    const results = await writer.send(writes);
    const index = writes.findIndex(({ topic }) => topic === task.state.topic);
    if (index < 0) continue;
    nextId = results[index]!.nextOffset;
    firstOffset ??= nextId - writes[index]!.records.length;
  }
  await checkFollowsOn(log, task.state, checkpoint.id, firstOffset!);
  for (const writes of gather(snapshot.looseWrites ?? [])) await Promise.all(writes.map((write) => log.append(write)));
  for (const writes of gather(snapshot.lastWrites ?? [])) await writer.send(writes);
  const { groupId, input } = task;
  await writer.commit(groupId === undefined ? undefined : { groupId, ...input, offset: checkpoint.offset });
  return nextId;
}

/**
 * A deposed leader that has not heard of it answers reads from its shorter log, so a restore may have missed
 * checkpoints. It can take no write: where ours landed shows the true end. One offset is the last commit's marker.
 */
async function checkFollowsOn(log: Log, state: TopicPartition, id: number, firstOffset: number): Promise<void> {
  if (firstOffset < id) throw new Error(`${state.topic} has become shorter since the last checkpoint.`);
  if (firstOffset <= id + 1) return;
  const missed = await findLast(log, state, [id, firstOffset], (record) =>
    parseStateRecord(record).kind === 'checkpoint' ? record.offset : undefined,
  );
  if (missed === undefined) return;
  throw new AdtallyError('state_changed', `${nameOf(state)} holds a newer checkpoint, at offset ${missed}.`);
}

/** Groups writes into sends, each with one write for a partition, and keeps every partition's order. */
function* gather(writes: Iterable<Write>): Generator<Write[]> {
  let send = new Send();
  for (const write of writes) {
    for (let taken = 0; taken < write.records.length;) {
      taken = send.addFrom(write, taken);
      if (!send.full) continue;
      yield send.writes;
      send = new Send();
    }
  }
  if (send.writes.length > 0) yield send.writes;
}

/** The loop over records stands apart from the generator, which V8 is slow to compile. */
class Send {
  readonly writes: (Write & { records: OutRecord[] })[] = [];
  #count = 0;
  #bytes = 0;

  get full(): boolean {
    return this.#count >= SEND_RECORDS || this.#bytes >= SEND_BYTES;
  }

  /** Adds records from an index on until it is full, and gives the index of the first that is left. */
  addFrom({ topic, partition, records }: Write, index: number): number {
    let write = this.writes.find((each) => each.topic === topic && each.partition === partition);
    if (!write) this.writes.push((write = { topic, partition, records: objectList() }));
    for (; index < records.length && !this.full; index++, this.#count++) {
      const record = records[index]!;
      write.records.push(record);
      this.#bytes += record instanceof SliceRecord ? record.valueLength : (record.value?.length ?? 0);
    }
    return index;
  }
}
