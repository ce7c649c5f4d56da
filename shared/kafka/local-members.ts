import { hash } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';

/** Names the space in which this process's id means something: the host, and on Linux its boot and pid namespace. */
function processSpace(): string {
  let namespace = '';
  try {
    namespace = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8') + readlinkSync('/proc/self/ns/pid');
  } catch {
    // Other systems have one space for each host.
  }
  return `adtally-${hash('sha256', hostname() + namespace).slice(0, 12)}-`;
}

/** The client id of this process as a group member, from which a neighbour can tell whether it still runs. */
export function memberClientId(): string {
  return processSpace() + process.pid;
}

/** True only for a member that ran beside this process, and whose own process is gone. */
export function hasExited(clientId: string): boolean {
  const space = processSpace();
  const pid = clientId.startsWith(space) ? Number(clientId.slice(space.length)) : NaN;
  if (!(pid > 0)) return false;
  try {
    // Signal 0 sends nothing: it only asks whether the process exists.
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}
