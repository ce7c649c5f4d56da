import { DateTime } from './vendor/luxon.js';

export const NONE = '–';

export const count = (value) => value.toLocaleString();
export const percent = (share) =>
  share === null ? NONE : share.toLocaleString(undefined, { style: 'percent', minimumFractionDigits: 2 });
export const compact = (value) => value.toLocaleString(undefined, { notation: 'compact', maximumSignificantDigits: 4 });

/** Intl is given the digits, not a float, so that a sum past 2^53 is shown as it is. Small amounts keep more places. */
export function money(micros, currency, places) {
  if (micros === null) return NONE;
  const size = micros < 0n ? -micros : micros;
  const digits = `${micros < 0n ? '-' : ''}${size / 1_000_000n}.${String(size % 1_000_000n).padStart(6, '0')}`;
  const text = new Intl.NumberFormat(undefined, {
    ...(/^[A-Z]{3}$/.test(currency) && { style: 'currency', currency }),
    minimumFractionDigits: 2,
    maximumFractionDigits: places ?? (size < 10_000n ? 6 : size < 1_000_000n ? 4 : 2),
  }).format(digits);
  return currency === 'mixed' ? `${text} (mixed)` : text;
}

export const exactMoney = (micros, currency) => money(micros, currency, 6);

export function duration(seconds) {
  if (seconds < 10) return `${Math.max(0, seconds).toFixed(1)} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}

export const ago = (time) => (time ? `${duration((Date.now() - Date.parse(time)) / 1000)} ago` : NONE);

/** With its date, unless that is today. */
export function moment(time, zone, clock = 'HH:mm') {
  if (!time) return NONE;
  const local = DateTime.fromISO(time, { zone });
  return local.toFormat(local.hasSame(DateTime.now(), 'day') ? clock : `d LLL yyyy, ${clock}`);
}
