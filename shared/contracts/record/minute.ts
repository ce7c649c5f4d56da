import { formatSecond, MINUTE_MS, SECOND_MS } from '../../runtime/time.ts';
import { MIN_TIME_MS } from '../event/event.ts';

const MAX_TIME_MS = Date.UTC(2106, 0, 1);
const MOST_REMEMBERED = 4096;
/** Records share their minutes, and parsing one takes longer than reading all the rest. */
const seconds = new Map<string, number>();

/** As `2024-05-01T12:34:00Z`, or undefined if the text is not a minute that the stores can hold. */
export function checkedMinute(value: string): string | undefined {
  if (seconds.has(value)) return value;
  const text = value.replace(/\.0+Z$/, 'Z');
  const timeMs = Date.parse(text);
  const fits = timeMs >= MIN_TIME_MS && timeMs < MAX_TIME_MS && timeMs % MINUTE_MS === 0;
  if (!fits || formatSecond(timeMs) !== text) return undefined;
  if (seconds.size >= MOST_REMEMBERED) seconds.clear();
  seconds.set(text, timeMs / SECOND_MS);
  return text;
}

/** A record's minute in epoch seconds. */
export function secondOf(minute: string): number {
  return seconds.get(minute) ?? Date.parse(minute) / SECOND_MS;
}
