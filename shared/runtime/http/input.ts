import { isUtf8 } from 'node:buffer';
import type { FastifyInstance } from 'fastify';
import { messageOf } from '../errors.ts';
import { Problem } from './problem.ts';

/** Every body is read as JSON, whatever type it claims: `curl -d` calls it a form. */
export function readBodiesAsJson(app: FastifyInstance, parseJson: (text: string) => unknown = JSON.parse): void {
  app.removeAllContentTypeParsers();
  const parse = (_request: unknown, body: Buffer, done: (error: Error | null, value?: unknown) => void) => {
    if (body.length === 0) return done(null, undefined);
    if (!isUtf8(body)) return done(new Problem(400, 'invalid_utf8', 'The body is not UTF-8 text.'));
    let value: unknown;
    try {
      value = parseJson(body.toString('utf8', body[0] === 0xef && body[1] === 0xbb && body[2] === 0xbf ? 3 : 0));
    } catch (error) {
      return done(new Problem(400, 'invalid_json', `The body is not JSON: ${messageOf(error).toWellFormed()}.`));
    }
    done(null, value);
  };
  // Fastify caches its choice of parser only for a type that is named.
  app.addContentTypeParser('application/json', { parseAs: 'buffer' }, parse);
  app.addContentTypeParser('*', { parseAs: 'buffer' }, parse);
}
