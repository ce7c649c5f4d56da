import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox';
import type {
  FastifyBaseLogger,
  FastifyInstance,
  onResponseHookHandler,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerDefault,
} from 'fastify';
import { metric } from '../metrics/registry.ts';
import type { ServiceContext } from '../service.ts';
import { lockRoute, type FindAdvertiser } from './access.ts';
import { readBodiesAsJson } from './input.ts';
import { warningsAbout } from './keys.ts';
import { describeApi } from './openapi.ts';
import { createServer, type ServerOptions } from './server.ts';

export type Api = FastifyInstance<
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  TypeBoxTypeProvider
>;

export interface ApiOptions extends ServerOptions {
  title: string;
  description: string;
  /** Without it, the service takes no advertiser's key. */
  findAdvertiser?: FindAdvertiser;
}

/** A server whose further routes are checked, described, timed and locked as their `config` says. */
export async function createApi(context: ServiceContext, options: ApiOptions): Promise<Api> {
  const app = createServer(context, options);
  readBodiesAsJson(app);
  await describeApi(app, { title: options.title, description: options.description });

  const { apiKeys } = context.settings;
  for (const warning of warningsAbout(apiKeys ?? [])) context.logger.warn(warning);
  app.decorateRequest('advertiserId');
  app.addHook('onRoute', (route) => {
    lockRoute(route, { apiKeys, findAdvertiser: options.findAdvertiser });
    route.onResponse = [timeRequests(route.url), route.onResponse ?? []].flat();
  });
  return app.withTypeProvider<TypeBoxTypeProvider>();
}

function timeRequests(route: string): onResponseHookHandler {
  const durations = metric('adtally_http_request_duration_seconds');
  return (request, reply, done) => {
    durations.observe({ method: request.method, route, status: reply.statusCode }, reply.elapsedTime / 1000);
    done();
  };
}
