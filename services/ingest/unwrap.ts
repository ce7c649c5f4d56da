import { skipSpace, skipValue, viewOf } from '../../shared/contracts/event/json-bytes.ts';
import type { Noun } from './batch.ts';

const [QUOTE, COMMA, COLON, OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET] = Buffer.from('",:{}[]');
/** An order has `items` of its own. */
const LIST_NAMES = {
  event: /^"(?:events|data|rows|records|items|results)"$/i,
  order: /^"(?:orders|data|rows|records|results)"$/i,
};
const OWN_FIELDS = /^"(?:event_id|ad_id|order_id)"$/;

/** The list in a body such as `{"events":[…]}`, or else the body as it is. */
export function unwrap(text: Buffer, noun: Noun): Buffer {
  const { length } = text;
  let at = skipSpace(text, text.toString('hex', 0, 3) === 'efbbbf' ? 3 : 0, length);
  if (text[at] !== OPEN_BRACE) return text;
  const view = viewOf(text);
  let list: Buffer | undefined;
  do {
    const nameStart = skipSpace(text, at + 1, length);
    const nameEnd = text[nameStart] === QUOTE ? skipValue(text, view, nameStart, length, 0) : -1;
    if (nameEnd < 0 || text[(at = skipSpace(text, nameEnd, length))] !== COLON) return text;
    const name = text.toString('latin1', nameStart, Math.min(nameEnd, nameStart + 16));
    if (OWN_FIELDS.test(name)) return text;
    const start = skipSpace(text, at + 1, length);
    const isList = text[start] === OPEN_BRACKET && LIST_NAMES[noun].test(name);
    // The list is no level of its items.
    const end = skipValue(text, view, start, length, -1);
    if (end < 0) return isList && name === `"${noun}s"` ? brokenList(text, start) : text;
    if (isList && list) return text;
    if (isList) list = text.subarray(start, end);
    at = skipSpace(text, end, length);
  } while (text[at] === COMMA);
  return list && text[at] === CLOSE_BRACE && skipSpace(text, at + 1, length) === length ? list : text;
}

/** The splitter then rejects its bad items one by one, or refuses it as broken. */
function brokenList(text: Buffer, start: number): Buffer {
  const end = text.lastIndexOf(CLOSE_BRACKET!) + 1;
  return text.subarray(start, end > start ? end : text.length);
}
