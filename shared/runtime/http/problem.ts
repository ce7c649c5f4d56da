import { AdtallyError } from '../errors.ts';

// Importing node:http would load Node's own `fetch` too, which takes longer than loading Fastify.
export const { STATUS_CODES } = process.getBuiltinModule('node:http');

export const PROBLEM_TYPE = 'application/problem+json; charset=utf-8';

export interface ProblemExtra {
  /** The parameter or body field at fault, such as `billing.price_micros` or `ad_ids[2]`. */
  field?: string;
  retryAfterSeconds?: number;
  /** Further members of the body. */
  members?: Record<string, unknown>;
}

/** Thrown in a route, it is answered as an RFC 9457 problem. */
export class Problem extends AdtallyError {
  readonly status: number;
  readonly extra: ProblemExtra;

  constructor(status: number, code: string, detail: string, extra: ProblemExtra = {}) {
    super(code, detail);
    this.status = status;
    this.extra = extra;
  }

  toJSON() {
    const { status, code, message: detail, extra } = this;
    return { title: STATUS_CODES[status], status, code, detail, field: extra.field, ...extra.members };
  }
}
