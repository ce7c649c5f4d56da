import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Command } from 'commander';
import { isSet, loadSettings, unknownVariables, type Environment } from '../shared/settings/load.ts';
import type { Settings } from '../shared/settings/schema.ts';

export function dataDirOf(command: Command): string {
  return resolve(command.optsWithGlobals<{ dataDir: string }>().dataDir);
}

/** The settings of a command: its environment, over those of the stack that runs in its data directory. */
export function settingsOf(command: Command): Settings {
  for (const variable of unknownVariables(process.env)) console.error(`${variable} is no setting, and is ignored.`);
  const inherited = Object.entries(stackEnvironment(dataDirOf(command)));
  return loadSettings({
    ...process.env,
    ...Object.fromEntries(inherited.filter(([variable]) => !isSet(process.env, variable))),
  });
}

function stackEnvironment(dataDir: string): Environment {
  try {
    return (JSON.parse(readFileSync(join(dataDir, 'stack.json'), 'utf8')) as { settings: Environment }).settings;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return {};
    throw error;
  }
}

/** Aborts on the first SIGINT or SIGTERM. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => controller.abort());
  return controller.signal;
}
