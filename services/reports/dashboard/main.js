import { get, hasKey, setKey } from './api.js';
import { budgetsPage } from './budgets.js';
import { deliveryPage } from './delivery.js';
import { fill, h } from './dom.js';
import { moment } from './format.js';
import { notice, pill, welcome } from './parts.js';
import { pipelinePage } from './pipeline.js';
import { currentView, go, linkTo } from './view.js';

const PAGES = {
  delivery: ['Delivery', deliveryPage],
  budgets: ['Budgets', budgetsPage],
  pipeline: ['Pipeline', pipelinePage],
};
const TROUBLES = {
  unreachable: 'The reports service is down.',
  store_unavailable: 'ClickHouse is down.',
  store_not_ready: 'The loader has not started.',
  budget_unavailable: 'Budgets are not available.',
  kafka_unavailable: 'Kafka is not available.',
};
const REFRESH_MS = 3000;
const MAX_REFRESH_MS = 300_000;
/** A view that is slow to load rests this many times as long, so that an open tab cannot keep ClickHouse busy. */
const REST_FACTOR = 8;

const [nav, freshness, trouble, outlet] = ['nav', '#freshness', '#trouble', '#page'].map((selector) =>
  document.querySelector(selector),
);
let leave = () => undefined;

function open() {
  const view = currentView();
  const name = Object.hasOwn(PAGES, view.page) ? view.page : 'delivery';
  const [title, createPage] = PAGES[name];
  document.title = `${title} · adtally`;
  fill(
    nav,
    Object.entries(PAGES).map(([page, [text]]) =>
      h(
        'a',
        {
          href: linkTo({ page: page === 'delivery' ? null : page, cursor: null }),
          'aria-current': page === name && 'page',
        },
        text,
      ),
    ),
  );

  const focused = outlet.contains(document.activeElement) ? document.activeElement.id : undefined;
  leave();
  const page = createPage(view);
  const left = new AbortController();
  leave = () => {
    left.abort();
    page.close?.();
  };
  outlet.replaceChildren(...page.nodes.filter(Boolean));
  fill(trouble);
  if (focused !== undefined) (document.getElementById(focused) ?? outlet.querySelector('h1')).focus();
  void keepFresh(page, view, name === 'delivery', left.signal);
}

async function keepFresh(page, view, needsStatus, signal) {
  while (!signal.aborted) {
    const startMs = performance.now();
    const error = await refresh(page, view, needsStatus, signal).catch((failure) => failure);
    if (signal.aborted) return;
    if (error?.status === 401 || error?.code === 'insufficient_scope') return askForKey(error);
    outlet.classList.toggle('outdated', Boolean(error));
    fill(
      trouble,
      error && notice('bad', TROUBLES[error.code] ?? 'This view cannot be shown.', error.message, ' Trying again.'),
    );
    const restMs = Object.hasOwn(TROUBLES, error?.code) ? 0 : (performance.now() - startMs) * REST_FACTOR;
    await new Promise((resolve) => setTimeout(resolve, Math.min(Math.max(REFRESH_MS, restMs), MAX_REFRESH_MS)));
    // A tab that is out of sight gets no frames.
    await new Promise(requestAnimationFrame);
  }
}

/** Only Delivery rests on ClickHouse. The other pages are most wanted when something is down. */
async function refresh(page, view, needsStatus, signal) {
  let status;
  try {
    status = await get('v1/status', {}, signal);
    fill(freshness, freshnessPill(status, view.zone));
  } catch (error) {
    if (!signal.aborted) fill(freshness, pill('Offline', 'bad'));
    if (needsStatus || error.status !== 503) throw error;
  }
  await page.refresh(status, signal);
}

function freshnessPill({ complete_through, stale, regions }, zone) {
  if (!stale) return pill(`Complete through ${moment(complete_through, zone)}`, 'good');
  const names = regions.filter((each) => each.stale).map(({ region }) => region);
  if (regions.length > 1) return pill(`Stale: ${names.join(', ')}`, 'warn');
  return pill(complete_through ? `Stale since ${moment(complete_through, zone)}` : 'Waiting for the pipeline', 'warn');
}

function askForKey(error) {
  const input = h('input', {
    type: 'password',
    'aria-label': 'API key',
    required: true,
    pattern: ' *[!-~]+ *',
    autocomplete: 'off',
  });
  const onsubmit = (event) => {
    event.preventDefault();
    setKey(input.value.trim());
    open();
  };
  fill(freshness);
  outlet.classList.remove('outdated');
  outlet.replaceChildren(
    welcome(
      'This dashboard needs a key',
      h('p', { class: 'muted' }, 'Enter an API key with the scope read. It is kept until you close this tab.'),
      hasKey() && notice('bad', 'That key was refused.', error.message),
      h('form', { class: 'controls', onsubmit }, input, h('button', { class: 'primary' }, 'Open')),
    ),
  );
  input.focus();
}

const root = document.documentElement;
root.dataset.theme = localStorage.getItem('adtally-theme') ?? '';
document.querySelector('#theme').addEventListener('click', () => {
  const dark = root.dataset.theme ? root.dataset.theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
  root.dataset.theme = dark ? 'light' : 'dark';
  localStorage.setItem('adtally-theme', root.dataset.theme);
  open();
});

document.addEventListener('click', (event) => {
  const href = event.target.closest('a')?.getAttribute('href');
  if (!href?.startsWith('?') || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(href);
});
addEventListener('popstate', open);
open();
