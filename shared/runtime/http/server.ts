import type { AddressInfo } from 'node:net';
import { fastify, LogController, type FastifyBaseLogger, type FastifyInstance } from 'fastify';
import { collectDefaultMetrics } from 'prom-client';
import { AdtallyError, messageOf } from '../errors.ts';
import { registry } from '../metrics/registry.ts';
import { API_SERVICES, FIRST_PORT, PORT_STEPS, type ServiceContext } from '../service.ts';
import { schemaController } from './compilers.ts';
import { answerClientError, answerError } from './errors.ts';
import { isLoopback, refuseForeignCallers } from './loopback.ts';
import { Problem } from './problem.ts';

const REQUEST_LIMIT_MS = 60_000;
const CLOSE_LIMIT_MS = 5000;
/** An id of 256 bytes, with every byte percent-encoded, and room for the route to say that one is too long. */
const MAX_PARAMETER_LENGTH = 2048;

export interface ServerOptions {
  /** Why the service is not ready, or undefined if it is. */
  ready(): string | undefined | Promise<string | undefined>;
}

/** What every service serves: health, readiness and metrics. None of them needs a key, and none holds users' data. */
export function createServer(context: ServiceContext, options: ServerOptions): FastifyInstance {
  const logger: FastifyBaseLogger = context.logger;
  const app = fastify({
    // No plugin waits for anything, so a limit would only fail a start on a busy machine.
    pluginTimeout: 0,
    loggerInstance: logger,
    logController: new LogController({ disableRequestLogging: true }),
    childLoggerFactory: () => logger,
    requestTimeout: REQUEST_LIMIT_MS,
    routerOptions: { maxParamLength: MAX_PARAMETER_LENGTH, ignoreTrailingSlash: true },
    schemaController,
    return503OnClosing: false,
    frameworkErrors: answerError,
    clientErrorHandler: answerClientError,
  });
  app.setErrorHandler(answerError);
  app.setNotFoundHandler((request, reply) => {
    const url = request.url.split('?')[0]!;
    const allowed = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'].filter((method) => app.findRoute({ method, url }));
    if (allowed.length === 0 || allowed.includes(request.method)) {
      throw new Problem(404, 'not_found', `The ${context.name} service has no route ${url.slice(0, 200)}.`);
    }
    reply.header('allow', allowed.join(', '));
    throw new Problem(405, 'method_not_allowed', `This route takes ${allowed.join(' or ')}, not ${request.method}.`);
  });
  if (!context.settings.apiKeys) app.addHook('onRequest', refuseForeignCallers);

  app.get('/healthz', () => ({ status: 'ok' }));
  app.get('/readyz', async () => {
    const reason = context.signal.aborted ? 'The service is stopping.' : await whyNotReady(options);
    if (reason !== undefined) throw new Problem(503, 'not_ready', reason, { retryAfterSeconds: 1 });
    return { status: 'ready' };
  });
  app.get('/metrics', (_request, reply) => {
    // From the first scrape on, since sampling the event loop wakes an idle process.
    if (!registry.getSingleMetric('process_cpu_seconds_total')) {
      collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 100 });
    }
    reply.type(registry.contentType);
    return registry.metrics();
  });
  return app;
}

async function whyNotReady(options: ServerOptions): Promise<string | undefined> {
  try {
    return await options.ready();
  } catch (error) {
    return messageOf(error);
  }
}

export interface ListenOptions {
  /** For a server that needs no key on any address. Its callers are strangers, so it never moves to a free port. */
  isPublic?: boolean;
  /** In place of the service's own. */
  defaultPort?: number;
}

/** Resolves with the URL. The server closes when the signal aborts; `await app.close()` waits for the last answers. */
export async function listen(
  app: FastifyInstance,
  { name, settings, logger, signal }: ServiceContext,
  { isPublic = false, defaultPort = FIRST_PORT + PORT_STEPS[name] }: ListenOptions = {},
): Promise<string> {
  const host = settings.host ?? '127.0.0.1';
  if (!isPublic && !settings.apiKeys && !isLoopback(host)) {
    throw new AdtallyError(
      'keys_required',
      `ADTALLY_HOST is ${host}, which other machines may reach. Set ADTALLY_API_KEYS, or listen on 127.0.0.1.`,
    );
  }
  app.addHook('preClose', async () => endConnections(app));
  await app.ready();

  const port = settings.port ?? defaultPort;
  const bind = (chosen: number) =>
    app.listen({ host, port: chosen, listenTextResolver: (url) => `Listening at ${url}` });
  try {
    await bind(port);
  } catch (error) {
    const busy = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
    if (!busy || isPublic || settings.port !== undefined || API_SERVICES.includes(name)) {
      const advice = busy ? 'the port is in use. Free it, or set ADTALLY_PORT' : messageOf(error);
      throw new AdtallyError(busy ? 'port_busy' : 'cannot_listen', `Cannot listen on ${host}:${port}: ${advice}.`);
    }
    await bind(0);
  }

  const close = () => void app.close().catch((error) => logger.error({ err: error }, 'The server failed to close.'));
  if (signal.aborted) close();
  else signal.addEventListener('abort', close, { once: true });

  return urlOf(app.server.address() as AddressInfo);
}

/** A connection is ended as soon as its request has been answered, or else at the limit. */
function endConnections({ server }: FastifyInstance): void {
  const sweep = setInterval(() => server.closeIdleConnections(), 20).unref();
  const limit = setTimeout(() => server.closeAllConnections(), CLOSE_LIMIT_MS).unref();
  server.once('close', () => {
    clearInterval(sweep);
    clearTimeout(limit);
  });
}

function urlOf({ address, family, port }: AddressInfo): string {
  if (address === '0.0.0.0' || address === '::') return `http://127.0.0.1:${port}`;
  return family === 'IPv6' ? `http://[${address}]:${port}` : `http://${address}:${port}`;
}
