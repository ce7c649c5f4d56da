import { DateTime } from 'luxon';

export interface LocalDay {
  /** As `2024-05-01`. */
  date: string;
  startMs: number;
  /** Not included. 23 or 25 hours after the start where the clocks change. */
  endMs: number;
}

const lastDayIn = new Map<string, LocalDay>();

export function localDay(zone: string, timeMs: number): LocalDay {
  const known = lastDayIn.get(zone);
  if (known && known.startMs <= timeMs && timeMs < known.endMs) return known;
  const time = DateTime.fromMillis(timeMs, { zone });
  const day = { date: time.toISODate()!, startMs: firstMoment(time), endMs: firstMoment(time.plus({ days: 1 })) };
  lastDayIn.set(zone, day);
  return day;
}

/** Where the clocks go back to midnight, it comes twice. */
function firstMoment(time: DateTime): number {
  return Math.min(
    ...time
      .startOf('day')
      .getPossibleOffsets()
      .map((midnight) => midnight.toMillis()),
  );
}
