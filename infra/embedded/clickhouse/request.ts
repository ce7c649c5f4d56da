import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { pipeline, type Readable, type Transform } from 'node:stream';
import { createBrotliDecompress, createUnzip, createZstdDecompress } from 'node:zlib';
import { exception } from './exception.ts';

/** What a request asks for, apart from its statement. */
export interface Asked {
  database: string | undefined;
  defaultFormat: string;
  /** Settings, and query parameters under their `param_` names. */
  settings: Map<string, string>;
}

/** Parameters of the interface itself. Any other names a setting. */
const RESERVED = new Set(
  `query database default_format user password query_id quota_key stacktrace role compress decompress buffer_size
   wait_end_of_query session_id session_timeout session_check close_session client_protocol_version`.split(/\s+/),
);

const DECODERS: Record<string, () => Transform> = {
  gzip: createUnzip,
  deflate: createUnzip,
  br: createBrotliDecompress,
  zstd: createZstdDecompress,
};

export function headerOf(request: IncomingMessage, name: string): string | undefined {
  return request.headers[name]?.toString();
}

/** Credentials come as Basic authentication, in ClickHouse's own headers, or in the URL. */
export function authenticate(request: IncomingMessage, parameters: URLSearchParams, password: string): void {
  const basic = Buffer.from(/^Basic (.*)$/i.exec(request.headers.authorization ?? '')?.[1] ?? '', 'base64').toString();
  const [, basicUser, basicPassword] = /^([^:]*):(.*)$/s.exec(basic) ?? [];
  const user = headerOf(request, 'x-clickhouse-user') ?? basicUser ?? parameters.get('user');
  const given = headerOf(request, 'x-clickhouse-key') ?? basicPassword ?? parameters.get('password') ?? '';
  const digest = (text: string) => createHash('sha256').update(text).digest();
  if (timingSafeEqual(digest(given), digest(password)) && (user || 'default') === 'default') return;
  throw exception(
    given === '' ? 'REQUIRED_PASSWORD' : 'AUTHENTICATION_FAILED',
    'Authentication failed: password is incorrect, or there is no user with such name. Both are in stack.json',
  );
}

export function askedBy(request: IncomingMessage, parameters: URLSearchParams): Asked {
  for (const name of ['compress', 'decompress']) {
    if (parameters.get(name) !== '1') continue;
    throw exception('NOT_IMPLEMENTED', `The embedded ClickHouse has no ${name}=1. Use HTTP compression`);
  }
  const settings = new Map([...parameters].filter(([name]) => !RESERVED.has(name) && name !== ''));
  for (const name of settings.keys()) {
    if (!/^[A-Za-z_]\w*$/.test(name)) throw exception('UNKNOWN_SETTING', `Unknown setting ${JSON.stringify(name)}`);
  }
  // Only POST may change anything.
  if (request.method !== 'POST' && settings.get('readonly') !== '1') settings.set('readonly', '2');
  return {
    database: headerOf(request, 'x-clickhouse-database') ?? (parameters.get('database') || undefined),
    defaultFormat: headerOf(request, 'x-clickhouse-format') ?? (parameters.get('default_format') || 'TabSeparated'),
    settings,
  };
}

/** The text of a request is its `query` parameter, a line feed, and its body. */
export async function* textOf(request: IncomingMessage, parameters: URLSearchParams): AsyncGenerator<Buffer> {
  if (parameters.get('query')) yield Buffer.from(`${parameters.get('query')}\n`);
  if (request.headers['content-type']?.startsWith('multipart/')) {
    throw exception('NOT_IMPLEMENTED', 'The embedded ClickHouse takes no multipart body');
  }
  for await (const chunk of decoded(request).iterator({ destroyOnReturn: false })) yield chunk as Buffer;
}

function decoded(request: IncomingMessage): Readable {
  const encoding = request.headers['content-encoding']?.toLowerCase() ?? 'identity';
  if (encoding === 'identity') return request;
  if (!Object.hasOwn(DECODERS, encoding)) throw exception('NOT_IMPLEMENTED', `Unknown compression method ${encoding}`);
  // A failure reaches the reader through the decoder.
  return pipeline(request, DECODERS[encoding]!(), () => undefined);
}
