import { optional, url } from './kinds.ts';

export const storeSettings = {
  postgresUrl: optional(
    'POSTGRES_URL',
    url('postgres', 'postgresql'),
    'As `postgres://user:password@host:5432/database`. Unset: the embedded stack.',
  ),
  clickhouseUrl: optional(
    'CLICKHOUSE_URL',
    url('http', 'https'),
    'As `http://user:password@host:8123/database`. Unset: the embedded stack.',
  ),
};
