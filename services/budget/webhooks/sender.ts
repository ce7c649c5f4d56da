import { Webhook } from 'standardwebhooks';
import type { Agent } from 'undici';
import { messageOf } from '../../../shared/runtime/errors.ts';
import { HOUR_MS, SECOND_MS } from '../../../shared/runtime/time.ts';
import { version } from '../../../shared/runtime/version.ts';
import { checkLiteralHost, guardedLookup } from './guard.ts';

export const ATTEMPT_LIMIT_MS = 15_000;
const LONGEST_PAUSE_MS = 24 * HOUR_MS;

/** One line of the delivery log. What the receiver wrote is never kept. */
export interface Attempt {
  at: string;
  duration_ms: number;
  status_code: number | null;
  error: string | null;
}

export interface Outcome {
  attempt: Attempt;
  /** How long the receiver asked to be left alone. */
  pauseMs: number;
}

export class Sender {
  readonly #allowedNetworks: readonly string[];
  /** Made for the first delivery, since undici is slow to load. */
  #agent: Agent | undefined;
  #closed = false;

  constructor(allowedNetworks: readonly string[]) {
    this.#allowedNetworks = allowedNetworks;
  }

  /** Signs as Standard Webhooks specifies, and follows no redirect. Never rejects. */
  async send(target: { url: string; secret: string }, id: string, body: string): Promise<Outcome> {
    const at = new Date();
    let outcome: Pick<Attempt, 'status_code' | 'error'>;
    let pauseMs = 0;
    try {
      const url = new URL(target.url);
      checkLiteralHost(url, this.#allowedNetworks);
      const { Agent, request } = await import('undici');
      if (this.#closed) throw new Error('The service is stopping.');
      this.#agent ??= new Agent({ connect: { lookup: guardedLookup(this.#allowedNetworks) } });
      const response = await request(url, {
        dispatcher: this.#agent,
        method: 'POST',
        headers: {
          'content-type': 'application/json',
          'user-agent': `adtally/${version}`,
          'webhook-id': id,
          'webhook-timestamp': String(Math.floor(at.getTime() / 1000)),
          'webhook-signature': new Webhook(target.secret).sign(id, at, body),
        },
        body,
        signal: AbortSignal.timeout(ATTEMPT_LIMIT_MS),
      });
      // The status is the answer: a body that is slow or endless changes nothing.
      response.body.dump().catch(() => undefined);
      outcome = { status_code: response.statusCode, error: faultOf(response.statusCode) };
      if (outcome.error !== null) pauseMs = pauseOf(String(response.headers['retry-after']), Date.now());
    } catch (error) {
      outcome = {
        status_code: null,
        error: messageOf(error)
          .replaceAll(/\p{Cc}/gu, ' ')
          .slice(0, 300)
          .toWellFormed(),
      };
    }
    return { attempt: { at: at.toISOString(), duration_ms: Date.now() - at.getTime(), ...outcome }, pauseMs };
  }

  /** Fails the attempts that are under way. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#agent?.destroy();
  }
}

/** `Retry-After` is a number of seconds or a date. Anything else asks for nothing. */
function pauseOf(retryAfter: string, nowMs: number): number {
  const pauseMs = /^\d+$/.test(retryAfter) ? Number(retryAfter) * SECOND_MS : Date.parse(retryAfter) - nowMs;
  return pauseMs > 0 ? Math.min(pauseMs, LONGEST_PAUSE_MS) : 0;
}

function faultOf(status: number): string | null {
  if (status >= 200 && status < 300) return null;
  return `The receiver answered ${status}.${status >= 300 && status < 400 ? ' Redirects are not followed.' : ''}`;
}
