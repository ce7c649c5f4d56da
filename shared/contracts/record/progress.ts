import type { LogRecord } from '../../kafka/cursor.ts';
import type { OutRecord } from '../../kafka/log.ts';

/**
 * What a checkpoint says on its partition of `ad-aggregates-live`, after the revisions that it covers. During a replay
 * offset and watermark go back, so readers keep the highest.
 */
export interface Progress {
  region: string;
  /** Tells two pipelines that claim one region apart. */
  pipelineId: string;
  /** The partition of `ad-events`. A mirror may have moved the record itself to another one. */
  partition: number;
  /** A region's progress is known once this many partitions, from 0, have reported. */
  homePartitions: number;
  /** Rises when an operator declares that the input's offsets began anew. Offsets compare only within one era. */
  era?: number;
  /** Every input record below this offset is in the revisions before this record. */
  offset: number;
  /** 0 until the task has read a record. */
  watermarkMs: number;
  /**
   * Set while a minute before the watermark is still closing. `ad-aggregates` then has only the minutes that end by this
   * time. It goes in the header `watermark`, whose readers count on that, and the watermark in `live_watermark`.
   */
  closedWatermarkMs?: number;
}

/** The header that holds what `adtally checkpoints rebuild` needs if the state topic is lost. */
export const RECOVERY_HEADER = 'recovery';

export function progressRecord(progress: Progress, recovery = ''): OutRecord {
  const headers = {
    region: progress.region,
    pipeline: progress.pipelineId,
    partition: String(progress.partition),
    home_partitions: String(progress.homePartitions),
    era: String(progress.era ?? 0),
    offset: String(progress.offset),
    watermark: String(progress.closedWatermarkMs ?? progress.watermarkMs),
    ...(progress.closedWatermarkMs !== undefined && { live_watermark: String(progress.watermarkMs) }),
    [RECOVERY_HEADER]: recovery,
  };
  return { value: null, headers };
}

/** Undefined for any record that is not a whole progress record. */
export function parseProgress({ value, headers }: Pick<LogRecord, 'value' | 'headers'>): Progress | undefined {
  if (value !== null) return undefined;
  const text = (name: string) => headers.get(name)?.toString() ?? '';
  const number = (name: string) => (/^\d{1,16}$/.test(text(name)) ? Number(text(name)) : NaN);
  const progress = {
    region: text('region'),
    pipelineId: text('pipeline'),
    partition: number('partition'),
    homePartitions: number('home_partitions'),
    ...(number('era') > 0 && { era: number('era') }),
    offset: number('offset'),
    watermarkMs: number('watermark'),
    ...(headers.has('live_watermark') && {
      watermarkMs: number('live_watermark'),
      closedWatermarkMs: number('watermark'),
    }),
  };
  return Object.values(progress).some((field) => field === '' || Number.isNaN(field)) ? undefined : progress;
}
