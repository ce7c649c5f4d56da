import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

/** A process id is given out again. With the start time, it names one process. */
export interface ProcessMark {
  pid: number;
  started: string;
}

/** Undefined if the process has ended, also when nobody has collected its exit status yet. */
export function markOf(pid: number): ProcessMark | undefined {
  const [state, started] = process.platform === 'linux' ? readProc(pid) : askPs(pid);
  return state && started && !state.startsWith('Z') ? { pid, started } : undefined;
}

export function isRunning({ pid, started }: ProcessMark): boolean {
  return markOf(pid)?.started === started;
}

function readProc(pid: number): (string | undefined)[] {
  try {
    // The fields follow the program's name, which is in brackets and may hold anything.
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1)!.split(' ');
    return [fields[0], `${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()} ${fields[19]}`];
  } catch {
    return [];
  }
}

function askPs(pid: number): (string | undefined)[] {
  const options = { encoding: 'utf8', env: { LC_ALL: 'C', TZ: 'UTC' } } as const;
  const { stdout } = spawnSync('/bin/ps', ['-o', 'state=', '-o', 'lstart=', '-p', String(pid)], options);
  return /^\s*(\S+)\s+(.+)/.exec(stdout ?? '')?.slice(1) ?? [];
}
