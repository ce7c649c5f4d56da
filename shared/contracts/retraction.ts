import type { Static } from 'typebox';
import type { Builder } from './checker.ts';

/**
 * Retracted events are kept and sent in blocks: this many consecutive offsets of one partition of `ad-events`. So a
 * million events of an import are a thousand messages, and no message nears Kafka's limit. Stored keys rest on it.
 */
export const BLOCK_OFFSETS = 1024;

/** `ad_id`, the minute in epoch seconds, offsets from the block's start, impressions, clicks and `cost_micros`. */
function retractedMinute(Type: Builder) {
  const Whole = Type.Integer({ minimum: 0, maximum: Number.MAX_SAFE_INTEGER });
  return Type.Tuple([
    Type.String({ minLength: 1, maxLength: 256 }),
    Type.Integer({ minimum: 0, maximum: 2 ** 32 - 1 }),
    Type.Array(Type.Integer({ minimum: 0, maximum: BLOCK_OFFSETS - 1 })),
    Whole,
    Whole,
    Type.String({ pattern: '^\\d{1,28}$' }),
  ]);
}
export type RetractedMinute = Static<ReturnType<typeof retractedMinute>>;

/**
 * The fields of the catalog message `retracted`: all that stands retracted in one block, by whichever retractions. A
 * minute whose events were put back stays in the list, with no offsets, so that it replaces what a reader has stored.
 */
export function retractedBlock(Type: Builder) {
  return {
    /** `pipeline/era/partition/number`, where the block starts at the offset `number * BLOCK_OFFSETS`. */
    id: Type.String({ pattern: '^.{1,128}/\\d{1,9}/\\d{1,9}/\\d{1,13}$' }),
    region: Type.String(),
    minutes: Type.Array(retractedMinute(Type), { maxItems: BLOCK_OFFSETS }),
  };
}

/** A block's id, in SQL over the view `events`. */
export const BLOCK_ID_SQL = `concatWithSeparator('/', pipeline_id, toString(era), toString(partition), toString(intDiv(offset, ${BLOCK_OFFSETS})))`;

export function parseBlockId(id: string): { pipelineId: string; era: number; partition: number; firstOffset: number } {
  const [, pipelineId, era, partition, number] = /^(.*)\/(\d+)\/(\d+)\/(\d+)$/.exec(id)!;
  return {
    pipelineId: pipelineId!,
    era: Number(era),
    partition: Number(partition),
    firstOffset: Number(number) * BLOCK_OFFSETS,
  };
}
