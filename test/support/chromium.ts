import { chromium } from 'playwright-core';
import { findProgram } from './programs.ts';

const { path, skip } = findProgram('chromium', 'chromium-browser', 'google-chrome');
export const lacksChromium = skip;

/** Headless, and off the network. */
export function launchChromium() {
  const flags =
    'disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync';
  return chromium.launch({ executablePath: path, args: flags.split(' ').map((flag) => `--${flag}`) });
}
