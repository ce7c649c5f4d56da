import { skipSpace, skipValue, viewOf } from './json-bytes.ts';

const [COMMA, OPEN_BRACKET, OPEN_BRACE] = [0x2c, 0x5b, 0x7b];

/** The members of a JSON object or array, each as its source text, so that rewriting one loses no digit of another. */
export type Members = Map<string, string>;

/**
 * Undefined unless the bytes are one well-formed JSON object. Of members with one name the last wins, as in
 * `JSON.parse`. `wrappers` is how many levels around an event do not count towards its depth.
 */
export function readObject(bytes: Buffer, wrappers = 0): Members | undefined {
  const start = skipSpace(bytes, bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? 3 : 0, bytes.length);
  return bytes[start] === OPEN_BRACE ? readMembers(bytes, start, wrappers) : undefined;
}

export function writeObject(members: Members): string {
  let text = '';
  for (const [name, source] of members) text += `,${JSON.stringify(name)}:${source}`;
  return `{${text.slice(1)}}`;
}

/**
 * The source text at a path such as `ad.id` or `slots.0.id`; undefined where it is absent or null. A name that itself
 * holds dots comes before a nested one.
 */
export function valueAt(members: Members, path: string): string | undefined {
  let source = members.get(path);
  for (let dot = path.indexOf('.'); source === undefined && dot >= 0; dot = path.indexOf('.', dot + 1)) {
    const outer = members.get(path.slice(0, dot));
    const inner = outer?.[0] === '{' || outer?.[0] === '[' ? readMembers(Buffer.from(outer), 0, 0) : undefined;
    source = inner && valueAt(inner, path.slice(dot + 1));
  }
  return source === 'null' ? undefined : source;
}

/** A string's content, or any other value as it is written. */
export function textOf(source: string): string {
  if (source[0] !== '"') return source;
  return source.includes('\\') ? (JSON.parse(source) as string) : source.slice(1, -1);
}

function readMembers(bytes: Buffer, at: number, wrappers: number): Members | undefined {
  const view = viewOf(bytes);
  const end = skipValue(bytes, view, at, bytes.length, -wrappers);
  if (end < 0 || skipSpace(bytes, end, bytes.length) !== bytes.length) return undefined;

  // Where each byte is a character, slicing one string is far cheaper than decoding each piece.
  const whole = bytes.toString();
  const take = () => {
    const start = at;
    const stop = skipValue(bytes, view, start, end, -wrappers);
    at = skipSpace(bytes, stop, end);
    return whole.length === bytes.length ? whole.slice(start, stop) : bytes.toString('utf8', start, stop);
  };
  const members: Members = new Map();
  const isArray = bytes[at] === OPEN_BRACKET;
  do {
    at = skipSpace(bytes, at + 1, end);
    if (at === end - 1) break;
    let name = String(members.size);
    if (!isArray) {
      name = textOf(take());
      at = skipSpace(bytes, at + 1, end);
    }
    members.set(name, take());
  } while (bytes[at] === COMMA);
  return members;
}
