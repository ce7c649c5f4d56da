import { get } from './api.js';
import { burnChart, historyReader } from './burn.js';
import { fill, h } from './dom.js';
import { exactMoney, money } from './format.js';
import { heading, meter, notice, pill, welcome } from './parts.js';
import { linkTo } from './view.js';

const TONES = { active: 'good', exhausted: 'bad' };

export function budgetsPage(view) {
  const body = h('div', { class: 'stack' });
  const historyOf = historyReader();

  async function refresh(_status, signal) {
    const { campaigns, next_cursor, stale } = await get('dashboard/data/budgets', { cursor: view.cursor }, signal);
    if (campaigns.length === 0 && !view.cursor) return fill(body, firstSteps());
    const histories = await Promise.all(campaigns.map((campaign) => historyOf(campaign, signal)));
    const pages = [
      view.cursor && h('a', { class: 'button', href: linkTo({ cursor: null }) }, 'First page'),
      next_cursor && h('a', { class: 'button', href: linkTo({ cursor: next_cursor }) }, 'Next page'),
    ];
    fill(
      body,
      stale && notice('warn', 'The ledger is behind.', 'Spend may be higher than it shows here.'),
      h(
        'div',
        { class: 'tiles' },
        campaigns.map((campaign, index) => campaignCard(campaign, histories[index])),
      ),
      pages.some(Boolean) && h('div', { class: 'controls' }, pages),
    );
  }

  return {
    nodes: [
      heading('Budgets', h('p', { class: 'muted' }, 'What each campaign has spent of its caps, from the ledger.')),
      body,
    ],
    refresh,
  };
}

function campaignCard(campaign, history) {
  const { id, name, status, advertiser_id, currency, overspend_micros, limited_by } = campaign;
  const delivery = linkTo({ page: null, cursor: null, ad: null, advertiser: null, currency: null, campaign: id });
  const notes = [
    paceOf(campaign),
    overspend_micros > 0n && `${money(overspend_micros, currency)} over the cap.`,
    limited_by?.scope === 'advertiser' && `The advertiser's ${limited_by.period} cap is the tightest.`,
  ].filter(Boolean);
  return h(
    'section',
    { class: `card campaign ${status === 'exhausted' ? 'bad' : ''}`, 'aria-label': name ?? id },
    h(
      'div',
      { class: 'card-head' },
      h(
        'div',
        {},
        h('h2', {}, h('a', { href: delivery }, name ?? id)),
        h('p', { class: 'small' }, [name && id, advertiser_id].filter(Boolean).join(' · ')),
      ),
      pill(status.replaceAll('_', ' '), TONES[status]),
    ),
    cap(campaign, 'daily', campaign.today.spend_micros, campaign.daily_budget_micros),
    cap(campaign, 'lifetime', campaign.spend_micros, campaign.lifetime_budget_micros),
    notes.length > 0 && h('p', { class: 'small' }, notes.join(' ')),
    burnChart(campaign, history),
  );
}

function cap({ currency, pacing_line: line }, period, spend, budget) {
  const shareOf = (micros) => (budget > 0n ? Number(micros) / Number(budget) : 1);
  return h(
    'div',
    { class: budget !== null && spend >= budget ? 'bad' : 'within' },
    h(
      'div',
      { class: 'spread' },
      h('span', { class: 'muted' }, period === 'daily' ? 'Today' : 'Lifetime'),
      h(
        'span',
        {},
        h('b', { title: exactMoney(spend, currency) }, money(spend, currency)),
        h('span', { class: 'muted' }, budget === null ? ', no cap' : ` of ${money(budget, currency)}`),
      ),
    ),
    budget !== null && meter(shareOf(spend), line?.period === period ? shareOf(line.target_micros) : undefined),
  );
}

function paceOf({ pacing_line: line, currency }) {
  if (!line) return undefined;
  const ahead = line.spend_micros - line.target_micros;
  return ahead < 0n ? `${money(-ahead, currency)} behind its pace.` : `${money(ahead, currency)} ahead of its pace.`;
}

function firstSteps() {
  const campaign = '{"ad_ids":["A42"],"daily_budget_micros":50000000,"pacing":"even"}';
  return welcome(
    'No campaigns yet',
    h('p', { class: 'muted' }, 'Create one with the budget API. Its port is 8081 unless "adtally up" printed another.'),
    h('pre', {}, `curl -X PUT http://${location.hostname}:8081/v1/campaigns/spring \\\n  -d '${campaign}'`),
  );
}
