import assert from 'node:assert/strict';
import { test } from 'node:test';
import { localDay } from '../../../shared/contracts/zones.ts';
import { spendFigures } from '../../../services/budget/routes/spend-figures.ts';
import { Eligibility } from '../../../services/budget/serving/eligibility.ts';
import { Visibility } from '../../../services/budget/serving/visibility.ts';
import { loadSettings } from '../../../shared/runtime/settings/load.ts';
import { account, progressAt, views } from '../../support/budget/accounts.ts';

const NOON = Date.parse('2024-05-01T12:00:00Z');
const HOUR = 3_600_000;

function ask(campaign, { advertiser = {}, nowMs = NOON, progress = progressAt([nowMs]), environment = {} } = {}) {
  const eligibility = new Eligibility(loadSettings(environment));
  const accounts = [
    account({ advertiser_id: 'v', ...campaign }),
    account({ scope: 'advertiser', id: 'v', ...advertiser }),
  ];
  eligibility.update({ accounts: views(accounts), ads: [{ id: 'A', campaign_id: 'c' }], progress });
  const { ads, ...freshness } = JSON.parse(eligibility.answer(['A'], nowMs));
  return { ...ads[0], ...freshness };
}

const verdict = (...args) => {
  const { serve, probability, reason } = ask(...args);
  return [serve, probability, reason];
};

test('each limit stops an ad with its own reason, from its very edge', () => {
  const spent = { spend: 100, days: { '2024-05-01': 100 } };
  assert.deepEqual(verdict(spent), [true, 1, 'ok']);
  assert.deepEqual(verdict({ paused: true }), [false, 0, 'paused']);
  assert.deepEqual(verdict({ starts_at: new Date(NOON + 1) }), [false, 0, 'scheduled']);
  assert.deepEqual(verdict({ starts_at: new Date(NOON), ends_at: new Date(NOON + 1) }), [true, 1, 'ok']);
  assert.deepEqual(verdict({ ends_at: new Date(NOON) }), [false, 0, 'ended']);
  assert.deepEqual(verdict({ lifetime_budget_micros: 0n }), [false, 0, 'lifetime_cap']);
  assert.deepEqual(verdict({ ...spent, daily_budget_micros: 100n, lifetime_budget_micros: 999n }), [
    false,
    0,
    'daily_cap',
  ]);
  for (const period of ['daily', 'lifetime']) {
    const advertiser = { ...spent, [`${period}_budget_micros`]: 100n };
    assert.deepEqual(verdict({ daily_budget_micros: 999n }, { advertiser }), [false, 0, `advertiser_${period}_cap`]);
  }
});

test('a refund reopens a campaign at once, and is not taken for spend on its way', () => {
  const eligibility = new Eligibility(loadSettings({}));
  const answerAt = (afterMs, spend, progressMs = afterMs) => {
    const accounts = [account({ spend, lifetime_budget_micros: 100n })];
    eligibility.update({
      accounts: views(accounts),
      ads: [{ id: 'A', campaign_id: 'c' }],
      progress: progressAt([NOON + progressMs]),
    });
    return JSON.parse(eligibility.answer(['A'], NOON + afterMs)).ads[0];
  };
  assert.equal(answerAt(0, 0).reason, 'ok');
  assert.equal(answerAt(3000, 100, 2000).reason, 'lifetime_cap');
  assert.equal(answerAt(3100, 60, 2000).serve, true);
});

test('a cap past 2^53 is reached at its last micro, not before', () => {
  const cap = 2n ** 70n;
  assert.equal(ask({ spend: cap - 1n, lifetime_budget_micros: cap }).serve, true);
  assert.equal(ask({ spend: cap, lifetime_budget_micros: cap }).serve, false);
});

test("a daily cap opens again at the campaign's own midnight", () => {
  const campaign = { time_zone: 'Asia/Kathmandu', daily_budget_micros: 100n, spend: 100, days: { '2024-05-01': 100 } };
  const midnightMs = Date.parse('2024-05-01T18:15:00Z');
  assert.equal(ask(campaign, { nowMs: midnightMs - 1 }).reason, 'daily_cap');
  assert.equal(ask(campaign, { nowMs: midnightMs }).reason, 'ok');
});

test('even pacing waits while it is ahead of its line, and asap does not', () => {
  const campaign = (micros) => ({ daily_budget_micros: 1000n, spend: micros, days: { '2024-05-01': micros } });
  assert.deepEqual(verdict({ ...campaign(400), pacing: 'even' }), [true, 1, 'ok']);
  assert.deepEqual(verdict({ ...campaign(600), pacing: 'even' }), [false, 0, 'pacing']);
  assert.deepEqual(verdict({ ...campaign(600), pacing: 'asap' }), [true, 1, 'ok']);
});

test('an edit spreads what is left over the time that is left', () => {
  const DAY = 24 * HOUR;
  const flight = { pacing: 'even', starts_at: new Date(NOON - 10 * DAY), ends_at: new Date(NOON + 30 * DAY) };
  const replanned = { atMs: NOON, lifetimeSpendMicros: 500_000_000n, daySpendMicros: 0n };
  const campaign = { ...flight, lifetime_budget_micros: 1_000_000_000n, spend: 500_000_000, replanned };
  assert.deepEqual(verdict(campaign, { nowMs: NOON + 1000 }), [true, 1, 'ok']);
  const lineAt = (nowMs, fields) => spendFigures([account({ ...campaign, ...fields })], nowMs).pacing_line;
  assert.equal(lineAt(NOON + DAY).target_micros, 516_666_666n);
  assert.equal(ask({ ...campaign, spend: 530_000_000 }, { nowMs: NOON + DAY }).probability, 0);
  assert.equal(lineAt(NOON, { spend: 5_000_000 }).target_micros, 5_000_000n);
});

test("an edit starts that day's line anew, and leaves the next day's alone", () => {
  const replanned = { atMs: NOON, lifetimeSpendMicros: 900n, daySpendMicros: 800n };
  const campaign = account({ pacing: 'even', daily_budget_micros: 1000n, days: { '2024-05-01': 800 }, replanned });
  assert.equal(spendFigures([campaign], NOON + 6 * HOUR).pacing_line.target_micros, 900n);
  assert.equal(spendFigures([campaign], NOON + 18 * HOUR).pacing_line.target_micros, 250n);
});

test('spend that is not live teaches the forecast nothing', () => {
  const eligibility = new Eligibility(loadSettings({}));
  for (let second = 0; second < 60; second++) {
    const nowMs = NOON + second * 1000;
    const liveSpendMicros = 1000 * second;
    const today = 3e6 + liveSpendMicros;
    const spend = today + (second < 20 ? 0 : 5e9);
    const accounts = [
      account({ daily_budget_micros: 10n ** 8n, spend, days: { '2024-05-01': today }, liveSpendMicros }),
    ];
    eligibility.update({
      accounts: views(accounts),
      ads: [{ id: 'A', campaign_id: 'c' }],
      progress: progressAt([nowMs]),
    });
    assert.equal(JSON.parse(eligibility.answer(['A'], nowMs)).ads[0].probability, 1, `second ${second}`);
  }
});

test('a stale pipeline is named, and stops only the ads that are near a cap', () => {
  const progress = progressAt([NOON, NOON - HOUR]);
  const far = ask({ spend: 850, lifetime_budget_micros: 1000n }, { progress });
  assert.deepEqual([far.serve, far.stale, far.stale_regions], [true, true, ['default']]);
  assert.deepEqual(verdict({ spend: 900, lifetime_budget_micros: 1000n }, { progress }), [false, 0, 'stale_near_cap']);
  assert.equal(ask({ spend: 900, lifetime_budget_micros: 1000n }).serve, true);
});

test('a remote region that is behind, or has never reported, is named', () => {
  const environment = { ADTALLY_REMOTE_REGIONS: 'eu=127.0.0.1:1' };
  for (const remote of [[], progressAt([NOON - HOUR], 'eu')]) {
    const answer = ask(
      { spend: 950, lifetime_budget_micros: 1000n },
      { environment, progress: [...progressAt([NOON]), ...remote] },
    );
    assert.deepEqual([answer.reason, answer.stale_regions], ['stale_near_cap', ['eu']]);
  }
});

test('any id comes back as it was sent, in the order asked', () => {
  const adIds = ['"quoted"', 'back\\slash', '__proto__', '広告', '"quoted"'];
  const eligibility = new Eligibility(loadSettings({}));
  assert.deepEqual(
    JSON.parse(eligibility.answer(adIds, NOON)).ads,
    adIds.map((ad_id) => ({ ad_id, serve: true, probability: 1, reason: 'no_campaign' })),
  );
  assert.deepEqual(JSON.parse(eligibility.answer([], NOON)).ads, []);
});

test('local days have 23, 24 or 25 hours, also where midnight is skipped or comes twice', () => {
  for (const [zone, date, start, hours] of [
    ['America/New_York', '2024-03-10', '2024-03-10T05:00:00Z', 23],
    ['America/New_York', '2024-11-03', '2024-11-03T04:00:00Z', 25],
    ['Asia/Kathmandu', '2024-05-01', '2024-04-30T18:15:00Z', 24],
    ['Australia/Lord_Howe', '2024-04-07', '2024-04-06T13:00:00Z', 24.5],
    ['America/Havana', '2024-03-10', '2024-03-10T05:00:00Z', 23],
    ['America/Havana', '2024-11-03', '2024-11-03T04:00:00Z', 25],
  ]) {
    const startMs = Date.parse(start);
    const endMs = startMs + hours * HOUR;
    for (const timeMs of [startMs, startMs + 1.5 * HOUR, endMs - 1]) {
      assert.equal(localDay(zone, startMs - 1).endMs, startMs, zone);
      assert.deepEqual(localDay(zone, timeMs), { date, startMs, endMs }, zone);
    }
  }
});

test('a mirror that has stopped, or a partition that has read nothing, leaves no spend pending for ever', () => {
  const visibility = new Visibility(loadSettings({}));
  visibility.update([...progressAt([NOON - 500, 10_000]), ...progressAt([NOON - HOUR], 'mirrored')]);
  assert.ok(visibility.throughMs(NOON, ['default']) > NOON - 2000);
  assert.equal(visibility.throughMs(NOON + HOUR, ['default']), NOON - 500);
});
