import { randomInt } from 'node:crypto';
import getPort from 'get-port';

export const LOOPBACK = '127.0.0.1';

/**
 * A free port on loopback: the preferred one if possible. Others come from below the range that the system gives to
 * outgoing connections, where nothing takes a port by chance while its part starts or restarts.
 */
export function freePort(preferred?: number): Promise<number> {
  const others = Array.from({ length: 50 }, () => randomInt(12_000, 32_000));
  return getPort({ host: LOOPBACK, port: preferred ? [preferred, ...others] : others });
}
