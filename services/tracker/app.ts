import { readFileSync } from 'node:fs';
import { fastify, LogController, type FastifyBaseLogger, type FastifyInstance } from 'fastify';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { ownFile } from '../../shared/runtime/files.ts';
import { schemaController } from '../../shared/runtime/http/compilers.ts';
import { answerClientError, answerError } from '../../shared/runtime/http/errors.ts';
import { Problem } from '../../shared/runtime/http/problem.ts';
import { metric } from '../../shared/runtime/metrics/registry.ts';
import type { ServiceContext } from '../../shared/runtime/service.ts';
import { destinationOf, eventOf, type TrackedEvent } from './event.ts';
import type { Outbox } from './outbox.ts';
import type { TokenReader } from './token.ts';
import { judge } from './verdict.ts';

/** How long a visitor is held up, so that a click is normally in Kafka before it is answered. */
const CLICK_PATIENCE_MS = 100;
const REQUEST_LIMIT_MS = 60_000;
const MAX_CONNECTIONS = 20_000;
const MAX_BODY_BYTES = 64 * 1024;

/**
 * One transparent pixel: the header, the screen and its two colours, transparency, the image, its data, the end.
 * As a string it leaves in one write with the headers.
 */
const GIF = Buffer.from(
  [
    '474946383961',
    '01000100800000',
    '000000ffffff',
    '21f9040100000000',
    '2c000000000100010000',
    '0202440100',
    '3b',
  ].join(''),
  'hex',
).toString('latin1');
const ROBOTS = 'User-agent: *\nDisallow: /\n';
const OPEN_TO_ALL = {
  'cache-control': 'no-store',
  'access-control-allow-origin': '*',
  'cross-origin-resource-policy': 'cross-origin',
};
const PIXEL_HEADERS = { ...OPEN_TO_ALL, 'content-type': 'image/gif', 'content-length': GIF.length };
const PREFLIGHT_HEADERS = {
  ...OPEN_TO_ALL,
  'access-control-allow-methods': 'GET, POST',
  'access-control-allow-headers': '*',
  'access-control-max-age': 86_400,
};

export interface TrackerDependencies {
  tokens: TokenReader;
  outbox: Pick<Outbox, 'add'>;
  /** False until the pipeline has been opened. */
  isReady(): boolean;
}

type Tracking = FastifyRequest<{ Params: { '*': string } }>;

/** All that the open internet can reach. It tells nothing of the pipeline behind it. */
export function buildApp(context: ServiceContext, dependencies: TrackerDependencies): FastifyInstance {
  const { settings } = context;
  const { tokens, outbox } = dependencies;
  const app = publicServer(context);
  const eventsTotal = metric('adtally_tracker_events_total');
  const send = (event: TrackedEvent, verdict: string, patienceMs: number, answer: (stored: boolean) => void) => {
    eventsTotal.inc({ type: event.type, verdict });
    outbox.add(event, patienceMs, answer);
  };
  const method = ['GET', 'HEAD', 'POST'];

  app.route({
    method,
    url: '/i/*',
    handler(request: Tracking, reply) {
      const [claims, nowMs] = [tokens.read(request.params['*']), Date.now()];
      const reason = judge(request.raw, claims, nowMs, settings);
      send(eventOf(claims, 'impression', nowMs, reason), reason ?? 'valid', settings.ingestTimeoutMs, (stored) => {
        if (!stored) refuse(kafkaAway(), request, reply);
        else if (request.method === 'POST') answerEmpty(request, reply);
        else reply.raw.writeHead(200, PIXEL_HEADERS).end(GIF, 'latin1');
      });
    },
  });

  app.route({
    method,
    url: '/c/*',
    handler(request: Tracking, reply) {
      const [claims, nowMs] = [tokens.read(request.params['*']), Date.now()];
      const location = destinationOf(claims);
      const reason = judge(request.raw, claims, nowMs, settings);
      send(eventOf(claims, 'click', nowMs, reason), reason ?? 'valid', CLICK_PATIENCE_MS, () => {
        if (request.method === 'POST' || location === undefined) answerEmpty(request, reply);
        else reply.raw.writeHead(302, { ...OPEN_TO_ALL, location, 'content-length': 0 }).end();
      });
    },
  });

  const script = readFileSync(ownFile('services/tracker/page/adtally.js'));
  app.get('/adtally.js', (_request, reply) =>
    reply
      .headers({ ...OPEN_TO_ALL, 'cache-control': 'max-age=3600' })
      .type('text/javascript; charset=utf-8')
      .send(script),
  );
  app.get('/robots.txt', (_request, reply) => reply.headers(OPEN_TO_ALL).send(ROBOTS));
  app.options('/*', (_request, reply) => reply.code(204).headers(PREFLIGHT_HEADERS).send());
  app.get('/healthz', (_request, reply) => reply.headers(OPEN_TO_ALL).send({ status: 'ok' }));
  // It stays ready when Kafka goes away, since visitors must still be sent on.
  app.get('/readyz', (_request, reply) => {
    if (dependencies.isReady() && !context.signal.aborted) return reply.headers(OPEN_TO_ALL).send({ status: 'ready' });
    throw new Problem(503, 'not_ready', 'The tracker is starting or stopping.', { retryAfterSeconds: 1 });
  });
  return app;
}

function publicServer(context: ServiceContext): FastifyInstance {
  const logger: FastifyBaseLogger = context.logger;
  const app = fastify({
    pluginTimeout: 0,
    loggerInstance: logger,
    logController: new LogController({ disableRequestLogging: true }),
    childLoggerFactory: () => logger,
    requestTimeout: REQUEST_LIMIT_MS,
    schemaController,
    return503OnClosing: false,
    frameworkErrors: refuse,
    clientErrorHandler: answerClientError,
  });
  app.server.maxConnections = MAX_CONNECTIONS;
  // Nothing in a body may decide anything, so none is read.
  for (const method of ['POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS']) {
    app.addHttpMethod(method, { hasBody: false, overrideExisting: true });
  }
  app.setErrorHandler(refuse);
  app.setNotFoundHandler(() => {
    throw new Problem(404, 'not_found', 'The tracker takes GET and POST at /i/TOKEN and /c/TOKEN.');
  });
  return app;
}

/** Node skips over a body that is not read. One that may be long is not waited for. */
function answerEmpty(request: FastifyRequest, reply: FastifyReply): void {
  reply.raw.writeHead(204, mayBeLong(request) ? { ...OPEN_TO_ALL, connection: 'close' } : OPEN_TO_ALL).end();
}

function mayBeLong({ headers }: FastifyRequest): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > MAX_BODY_BYTES;
}

function refuse(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
  metric('adtally_tracker_refused_total').inc({ code: error instanceof Problem ? error.code : 'other' });
  if (mayBeLong(request)) reply.header('connection', 'close');
  answerError(error, request, reply.headers(OPEN_TO_ALL));
}

function kafkaAway(): Problem {
  const detail = 'The impression could not be stored. Send it again: it will not count twice.';
  return new Problem(503, 'kafka_unavailable', detail, { retryAfterSeconds: 1 });
}
