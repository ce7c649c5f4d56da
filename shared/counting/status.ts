import type { Cluster } from '../kafka/cluster.ts';
import type { Log } from '../kafka/log.ts';
import type { Settings } from '../runtime/settings/schema.ts';
import type { Halt } from '../task/checkpoint.ts';
import { readTail } from '../task/state-log.ts';
import { topicNames, type TopicNames } from '../contracts/topics.ts';
import type { AggregatorState } from './checkpoint.ts';
import { closedWatermarkMs } from './closing.ts';

/** What one task's latest checkpoint says. Counts run from the pipeline's start. Times are RFC 3339, or null. */
export interface PartitionStatus {
  partition: number;
  offset: number;
  /** Offsets of the input, transaction markers included, that no checkpoint covers yet. */
  lag: number;
  /** True while the task counts again what it has published before. */
  replaying: boolean;
  watermark: string | null;
  checkpoint_id: number | null;
  checkpoint_at: string | null;
  read: number;
  unique: number;
  duplicates: number;
  late: number;
  dead: number;
  forwarded: number;
  ticks: number;
  remembered_ids: number;
  open_buckets: number;
  state_bytes: number;
  halt: Halt | null;
}

const SUMMED = [
  'lag',
  'read',
  'unique',
  'duplicates',
  'late',
  'dead',
  'forwarded',
  'ticks',
  'remembered_ids',
  'open_buckets',
  'state_bytes',
] as const;

export interface PipelineStatus {
  partitions: PartitionStatus[];
  totals: Record<(typeof SUMMED)[number], number> & {
    /** Duplicates as a share of the valid events at their home. */
    duplicate_rate: number;
    /** The oldest of any partition; null until every partition has one. */
    watermark: string | null;
    checkpoint_age_seconds: number | null;
  };
}

/** Reads the aggregators' progress from Kafka alone, so it also works while they are down. */
export async function readPipelineStatus(cluster: Cluster, settings: Settings): Promise<PipelineStatus> {
  const topics = topicNames(settings.topicPrefix);
  const length = (await cluster.partitionCount(topics.aggregatorState)) ?? 0;
  const partitions = await Promise.all(Array.from({ length }, (_, partition) => statusOf(cluster, topics, partition)));
  const sums = Object.fromEntries(
    SUMMED.map((field) => [field, partitions.reduce((sum, status) => sum + status[field], 0)]),
  ) as Record<(typeof SUMMED)[number], number>;
  const oldest = (field: 'watermark' | 'checkpoint_at') =>
    partitions.map((status) => status[field] ?? '').sort()[0] || null;
  const checkpointAt = oldest('checkpoint_at');
  return {
    partitions,
    totals: {
      ...sums,
      duplicate_rate: sums.duplicates / Math.max(1, sums.duplicates + sums.unique),
      watermark: oldest('watermark'),
      checkpoint_age_seconds: checkpointAt === null ? null : Math.max(0, Date.now() - Date.parse(checkpointAt)) / 1000,
    },
  };
}

async function statusOf(log: Log, topics: TopicNames, partition: number): Promise<PartitionStatus> {
  const { latest, halt } = await readTail<AggregatorState, unknown>(log, { topic: topics.aggregatorState, partition });
  const input = await log.bounds({ topic: topics.events, partition });
  const checkpoint = latest?.checkpoint;
  const state = checkpoint?.state;
  const offset = checkpoint?.offset ?? input.startOffset;
  const time = (timeMs: number | undefined) => (timeMs ? new Date(timeMs).toISOString() : null);
  return {
    partition,
    offset,
    lag: Math.max(0, input.endOffset - offset),
    replaying: offset < (checkpoint?.emittedThrough ?? 0),
    watermark: time(state ? closedWatermarkMs(state) : undefined),
    checkpoint_id: checkpoint?.id ?? null,
    checkpoint_at: time(checkpoint?.writtenAtMs),
    read: state?.counters.read ?? 0,
    unique: state?.counters.counted ?? 0,
    duplicates: state?.counters.duplicates ?? 0,
    late: state?.late ?? 0,
    dead: state?.counters.dead ?? 0,
    forwarded: state?.counters.forwarded ?? 0,
    ticks: state?.counters.ticks ?? 0,
    remembered_ids: state?.ids ?? 0,
    open_buckets: state?.cohorts.reduce((sum, { buckets }) => sum + buckets, 0) ?? 0,
    state_bytes: state?.memoryBytes ?? 0,
    halt: halt ?? null,
  };
}
