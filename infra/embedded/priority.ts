import type { ChildProcess } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { constants, getPriority, setPriority } from 'node:os';

/** About a third of the share that other processes get of a busy machine. */
export const NICENESS = 5;
/** Linux lets ordinary users change one session's priority in this time. */
const RETRY_MS = 100;

/** For a child in a session of its own. Where the system does not allow it, the child runs as it would have. */
export function lowerPriority(child: ChildProcess): void {
  const { pid, exitCode, signalCode } = child;
  if (pid === undefined || exitCode !== null || signalCode !== null) return;
  try {
    setPriority(pid, Math.min(getPriority() + NICENESS, constants.priority.PRIORITY_LOW));
    // Linux may share the processor among sessions first, and then a process's own priority changes nothing.
    writeFileSync(`/proc/${pid}/autogroup`, String(NICENESS), { flag: 'r+' });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EAGAIN') setTimeout(lowerPriority, RETRY_MS, child).unref();
  }
}
