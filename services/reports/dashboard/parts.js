import { h } from './dom.js';

export function figure(label, value, { hint, title, tone = '' } = {}) {
  return h(
    'div',
    { class: `card ${tone}`, 'data-figure': label },
    h('dt', {}, label),
    h('dd', { class: value.length > 12 ? 'value long' : 'value', title }, value),
    h('dd', { class: 'hint' }, hint),
  );
}

export function card(title, aside, ...body) {
  return h(
    'section',
    { class: 'card', 'aria-label': title },
    h('div', { class: 'card-head' }, h('h2', {}, title), aside),
    body,
  );
}

/** A heading is text, or a whole `th`. */
export function table(headings, rows) {
  return h(
    'div',
    { class: 'scroll' },
    h(
      'table',
      {},
      h(
        'thead',
        {},
        h(
          'tr',
          {},
          headings.map((heading) => (heading.tagName ? heading : h('th', { scope: 'col' }, heading))),
        ),
      ),
      h(
        'tbody',
        {},
        rows.map((cells) =>
          h(
            'tr',
            {},
            cells.map((cell) => h('td', {}, cell)),
          ),
        ),
      ),
    ),
  );
}

/** `share` and `mark` run from 0 to 1. */
export function meter(share, mark) {
  const percent = (part) => `${(Math.min(Math.max(part || 0, 0), 1) * 100).toFixed(1)}%`;
  return h(
    'div',
    { class: 'meter', 'aria-hidden': 'true' },
    h('div', { class: 'fill', style: { width: percent(share) } }),
    mark !== undefined && h('div', { class: 'mark', style: { left: percent(mark) } }),
  );
}

export function pill(text, tone = '') {
  return h('span', { class: `pill ${tone}` }, text);
}

export function notice(tone, title, ...text) {
  return h('p', { class: `notice ${tone}` }, h('strong', {}, title), ' ', text);
}

export function welcome(title, ...body) {
  return h('section', { class: 'card welcome' }, h('h2', {}, title), body);
}

export function heading(title, subtitle) {
  return h('div', {}, h('h1', { tabindex: '-1' }, title), subtitle);
}
