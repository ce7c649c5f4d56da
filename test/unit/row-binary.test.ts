import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RowBinary } from '../../shared/stores/row-binary.ts';

test('text is written as its length in bytes and its UTF-8, on both sides of a length of two bytes', () => {
  const cases = [
    ['', [0]],
    ['ad-é', [5]],
    ['a'.repeat(127), [127]],
    [`${'a'.repeat(127)}b`, [0x80, 1]],
    [`a${'é'.repeat(64)}`, [0x81, 1]],
    ['😀'.repeat(64), [0x80, 2]],
  ];
  const rows = new RowBinary();
  for (const [text] of cases) rows.text(text);
  const expected = cases.flatMap(([text, length]) => [...length, ...Buffer.from(text)]);
  assert.deepEqual([...rows.written()], expected);
});
