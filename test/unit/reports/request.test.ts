import assert from 'node:assert/strict';
import { test } from 'node:test';
import { readRequest } from '../../../services/reports/report/request.ts';

const refused = (parameters, field, pattern) =>
  assert.throws(
    () => readRequest(parameters),
    (problem) => problem.status === 400 && problem.extra.field === field && pattern.test(problem.message),
  );

test('a time is read as people write it, in the zone of the report unless it has an offset', () => {
  for (const [from, expected] of [
    ['2024-05', '2024-04-30T22:00Z'],
    ['2024-05-01', '2024-04-30T22:00Z'],
    ['2024-05-01 12:00', '2024-05-01T10:00Z'],
    ['2024-05-01t12:00:00z', '2024-05-01T12:00Z'],
    ['2024-05-01T12:00:00 05:30', '2024-05-01T06:30Z'],
    ['2024-05-01T12:00:00.001-04:00', '2024-05-01T16:01Z'],
    ['2024-10-27T02:30+01:00', '2024-10-27T01:30Z'],
  ]) {
    assert.equal(readRequest({ from, time_zone: 'Europe/Berlin' }).fromMs, Date.parse(expected), from);
  }
});

test('a time that could mean two things, or nothing, is refused', () => {
  for (const from of ['', 'yesterday', '01/05/2024', '1714564800', '2024-02-30', '2024-05-01T25:00Z']) {
    refused({ from }, 'from', /such as 2024-05-01/);
  }
  refused({ to: '2024-10-27T02:30', time_zone: 'Europe/Berlin' }, 'to', /comes twice/);
  refused({ from: '2024-05-01', to: '2024-05-01' }, 'to', /left out/);
});

test('a zone is any IANA name, in any letter case', () => {
  assert.equal(readRequest({ time_zone: 'europe/berlin' }).timeZone, 'Europe/Berlin');
  assert.equal(readRequest({ time_zone: 'Asia/Kolkata', from: '2024-05-01' }).fromMs, Date.parse('2024-04-30T18:30Z'));
  for (const time_zone of ['', 'Mars/Olympus', '+02:00']) refused({ time_zone }, 'time_zone', /IANA/);
});

test('rows are ads unless a granularity or a group is named', () => {
  assert.deepEqual(readRequest({}).dimensions, ['ad_id']);
  assert.deepEqual(readRequest({ granularity: 'day' }).dimensions, []);
  assert.deepEqual(readRequest({ group_by: ['Campaign, ad_id', 'ad'] }).dimensions, ['campaign_id', 'ad_id']);
  refused({ group_by: ['constructor'] }, 'group_by', /takes ad, campaign/);
});

test('a sort ends with the keys of the row, and names only what the row has', () => {
  assert.deepEqual(readRequest({ sort: ['-spend'], granularity: 'day', group_by: ['ad'] }).sort, [
    { field: 'spend_micros', descending: true },
    { field: 'period', descending: false },
    { field: 'ad_id', descending: false },
  ]);
  refused({ sort: ['region'] }, 'sort', /not "region"/);
});

test('a filter is neither empty nor without limit', () => {
  refused({ ad_id: [''] }, 'ad_id', /empty/);
  refused({ ad_id: Array(201).fill('a') }, 'ad_id', /at most 200/);
  refused({ campaign_id: ['a'.repeat(20_000)] }, 'campaign_id', /bytes/);
});
