import { h } from './dom.js';
import { PRESETS } from './range.js';
import { DateTime } from './vendor/luxon.js';
import { go, linkTo } from './view.js';

const INPUT_FORMAT = "yyyy-LL-dd'T'HH:mm";

export function linkToRange(fromMs, toMs) {
  const text = (timeMs) =>
    DateTime.fromMillis(timeMs, { zone: 'utc' }).toISO({ suppressSeconds: true, suppressMilliseconds: true });
  return linkTo({ range: null, from: text(fromMs), to: text(toMs) });
}

export function presetPicker(view) {
  const preset = (name, text) =>
    h(
      'a',
      {
        href: linkTo({ range: name, from: null, to: null }),
        'aria-current': !view.from && (view.range ?? null) === name && 'true',
        id: `range-${text}`,
      },
      text,
    );
  return h(
    'div',
    { class: 'segments presets', role: 'group', 'aria-label': 'Range' },
    preset(null, 'Latest'),
    Object.keys(PRESETS).map((name) => preset(name, name === 'all' ? 'All' : name)),
  );
}

export function zonePicker({ zone }) {
  const zones = new Set(['UTC', zone, ...Intl.supportedValuesOf('timeZone')]);
  return h(
    'select',
    { id: 'zone', 'aria-label': 'Time zone', onchange: ({ target }) => go(linkTo({ tz: target.value })) },
    [...zones].map((name) => h('option', { value: name, selected: name === zone }, name.replaceAll('_', ' '))),
  );
}

/** A button, and the form that it opens on the range that is on screen. */
export function customPicker({ zone }, shownRange) {
  const input = (name) =>
    h('input', { type: 'datetime-local', name, required: true, oninput: () => to.setCustomValidity('') });
  const [from, to] = [input('from'), input('to')];
  const onsubmit = (event) => {
    event.preventDefault();
    const [fromMs, toMs] = [from, to].map(({ value }) => DateTime.fromISO(value, { zone }).toMillis());
    if (fromMs < toMs) return go(linkToRange(fromMs, toMs));
    to.setCustomValidity('The end must be after the start.');
    to.reportValidity();
  };
  const form = h(
    'form',
    { class: 'controls custom', hidden: true, onsubmit },
    h('label', {}, 'From', from),
    h('label', {}, 'To', to),
    h('button', { class: 'primary' }, 'Apply'),
  );
  const onclick = () => {
    form.hidden = !form.hidden;
    button.setAttribute('aria-expanded', String(!form.hidden));
    from.value = shownRange()?.from.toFormat(INPUT_FORMAT) ?? '';
    to.value = shownRange()?.to.toFormat(INPUT_FORMAT) ?? '';
    if (!form.hidden) from.focus();
  };
  const button = h('button', { id: 'custom', type: 'button', 'aria-expanded': 'false', onclick }, 'Custom');
  return { button, form };
}
