import type { AggregatorState } from '../../shared/counting/checkpoint.ts';
import type { Cluster } from '../../shared/kafka/cluster.ts';
import type { LogRecord } from '../../shared/kafka/cursor.ts';
import type { Log } from '../../shared/kafka/log.ts';
import { obstacleTo, Refusal } from '../../shared/task/amend.ts';
import { parseStateRecord, type Halt } from '../../shared/task/checkpoint.ts';
import type { TaskAddress } from '../../shared/task/definition.ts';
import { nameOf } from '../../shared/task/halts.ts';
import { findLast, readTail, type Stored } from '../../shared/task/state-log.ts';
import { printable, table } from '../terminal.ts';

/** The own cluster holds every task's state. `log` also reaches an input that is elsewhere. */
interface Logs {
  cluster: Cluster;
  log: Log;
}

export interface Listed {
  partition: number;
  id: number;
  /** The offset of its last record in the state topic. */
  stored_at: number;
  written_at: string;
  offset: number;
  emitted_through: number;
  watermark: string | null;
  restorable: boolean;
  /** Why not. */
  obstacle: string | null;
}

export interface Listing {
  checkpoints: Listed[];
  halts: (Halt & { partition: number })[];
}

/** A task's newest checkpoints, oldest first, of those that were stored by `untilMs`. */
export async function listCheckpoints({ cluster, log }: Logs, task: TaskAddress, limit: number, untilMs?: number) {
  const listing: Listing = { checkpoints: [], halts: [] };
  const { partition } = task.state;
  if (partition >= ((await cluster.partitionCount(task.state.topic)) ?? 0)) return listing;
  const [state, input] = await Promise.all([cluster.bounds(task.state), log.bounds(task.input)]);
  const { latest, halt } = await readTail(cluster, task.state, [state.startOffset, state.stableOffset]);
  if (halt) listing.halts.push({ partition, ...halt });
  if (!latest) return listing;

  const later = untilMs === undefined ? undefined : await cluster.offsetAtTime(task.state, Math.max(0, untilMs + 1));
  const found = new Map<number, Stored>();
  const collect = (record: LogRecord) => {
    const parsed = parseStateRecord(record);
    if (parsed.kind !== 'checkpoint') return undefined;
    found.set(record.offset, { checkpoint: parsed.checkpoint, recordOffset: record.offset });
    return found.size >= limit || undefined;
  };
  await findLast(
    cluster,
    task.state,
    [state.startOffset, Math.min(later ?? Infinity, latest.recordOffset + 1)],
    collect,
  );

  const newest = [...found.values()].sort((one, other) => one.recordOffset - other.recordOffset).slice(-limit);
  listing.checkpoints = newest.map(({ checkpoint, recordOffset }) => {
    const obstacle =
      task.service === 'aggregator'
        ? obstacleTo(checkpoint, latest.checkpoint, state, input)
        : 'it would repeat output';
    const watermarkMs = (checkpoint.state as Partial<AggregatorState> | null)?.watermarkMs;
    return {
      partition,
      id: checkpoint.id,
      stored_at: recordOffset,
      written_at: new Date(checkpoint.writtenAtMs).toISOString(),
      offset: checkpoint.offset,
      emitted_through: checkpoint.emittedThrough,
      watermark: watermarkMs ? new Date(watermarkMs).toISOString() : null,
      restorable: obstacle === undefined,
      obstacle: obstacle ?? null,
    };
  });
  return listing;
}

/** The id of the checkpoint that was a task's latest at that time. Refuses if it cannot be restored. */
export async function restorableAt(logs: Logs, task: TaskAddress, timeMs: number): Promise<number> {
  const [then] = (await listCheckpoints(logs, task, 1, timeMs)).checkpoints;
  if (then?.restorable) return then.id;
  const time = new Date(timeMs).toISOString();
  throw new Refusal(
    then
      ? `${nameOf(task.state)}: checkpoint ${then.id}, the latest at ${time}, cannot be restored: ${then.obstacle}.`
      : `${nameOf(task.state)} holds no checkpoint from ${time} or before.`,
  );
}

export function showListing({ checkpoints, halts }: Listing): string {
  // Ids and offsets are there to be typed, so they are not grouped in thousands.
  const rows = checkpoints.map((listed) => [
    listed.partition,
    String(listed.id),
    String(listed.stored_at),
    listed.written_at,
    `${listed.offset}${listed.offset < listed.emitted_through ? ` (replaying to ${listed.emitted_through})` : ''}`,
    listed.watermark ?? '',
    listed.obstacle === null ? 'yes' : `no: ${listed.obstacle}`,
  ]);
  const head = ['Partition', 'ID', 'Stored at', 'Written', 'Input offset', 'Watermark', 'Restorable'];
  const stopped = halts.map((halt) => showHalt(`Partition ${halt.partition}`, halt));
  return [rows.length > 0 ? table(head, rows) : 'There are no checkpoints.', ...stopped].join('\n');
}

export function showHalt(who: string, { code, message }: Halt): string {
  const lines = message.split('\n').map((line) => `  ${printable(line)}`);
  return [`${who} has stopped (${printable(code)}):`, ...lines].join('\n');
}

/** Every field of a checkpoint on a line of its own, with times spelt out. */
export function showFields(value: unknown, path = ''): string[] {
  const isFlat = Array.isArray(value) && value.flat().every((item) => typeof item !== 'object');
  if (typeof value === 'object' && value !== null && !isFlat) {
    return Object.entries(value).flatMap(([key, item]) => showFields(item, path === '' ? key : `${path}.${key}`));
  }
  const isTime = path.endsWith('Ms') && typeof value === 'number' && value > 9e11 && value < 2e14;
  return [printable(`${path.padEnd(40)} ${isTime ? new Date(value).toISOString() : JSON.stringify(value)}`)];
}
