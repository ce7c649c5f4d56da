import { IANAZone } from './vendor/luxon.js';

/** All that is on screen follows from the URL, so any view can be shared, and Back works. */
export function currentView() {
  const view = Object.fromEntries(new URLSearchParams(location.search));
  const zone = IANAZone.isValidZone(view.tz) ? view.tz : Intl.DateTimeFormat().resolvedOptions().timeZone;
  return { ...view, zone: IANAZone.isValidZone(zone) ? zone : 'UTC' };
}

/** The URL of this view with some parameters changed. Null removes one. */
export function linkTo(changes) {
  const parameters = new URLSearchParams(location.search);
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) parameters.delete(name);
    else parameters.set(name, value);
  }
  return `?${parameters}`;
}

export function go(href) {
  history.pushState(null, '', href);
  dispatchEvent(new PopStateEvent('popstate'));
}
