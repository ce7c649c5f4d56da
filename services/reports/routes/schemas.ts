import { Type } from 'typebox';

export function nullable<T = string>(type: 'string' | 'number' | 'integer', description: string) {
  return Type.Unsafe<T | null>({ type, nullable: true, description });
}

export const CompleteThrough = nullable(
  'string',
  'Every on-time event before this time is in ClickHouse. Null until every partition has reported.',
);
