const KEY_ITEM = 'adtally-key';
const LIMIT_MS = 60_000;

class ApiError extends Error {
  constructor(status, code, detail) {
    super(detail);
    Object.assign(this, { status, code });
  }
}

/** The key lasts as long as the tab, and is never part of a URL. */
export const hasKey = () => sessionStorage.getItem(KEY_ITEM) !== null;
export const setKey = (key) => sessionStorage.setItem(KEY_ITEM, key);

export async function request(path, parameters = {}, signal = new AbortController().signal) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value));
  const headers = hasKey() ? { authorization: `Bearer ${sessionStorage.getItem(KEY_ITEM)}` } : {};
  const response = await fetch(`${path}?${query}`, {
    headers,
    signal: AbortSignal.any([signal, AbortSignal.timeout(LIMIT_MS)]),
  }).catch(() => {
    throw new ApiError(0, 'unreachable', 'It does not answer.');
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ code: 'unreachable' }));
  throw new ApiError(response.status, problem.code, problem.detail ?? `It answered ${response.status}.`);
}

export async function get(path, parameters, signal) {
  return parse(await (await request(path, parameters, signal)).text());
}

/** Money becomes a bigint, read from its digits. Strings are matched first, so that digits inside one are left alone. */
function parse(text) {
  const quoted = text.replace(/"(?:[^"\\]|\\.)*"|(?<=_micros":)-?\d+/g, (token) =>
    token[0] === '"' ? token : `"${token}"`,
  );
  return JSON.parse(quoted, (key, value) => (key.endsWith('_micros') && value !== null ? BigInt(value) : value));
}
