import type { OutgoingHttpHeaders } from 'node:http';
import type { Socket } from 'node:net';
import { finished } from 'node:stream';
import type { FastifyError, FastifyReply, FastifyRequest, FastifySchemaValidationError } from 'fastify';
import { stringifyExact } from '../json.ts';
import { Problem, PROBLEM_TYPE, STATUS_CODES } from './problem.ts';

const LINGER_LIMIT_MS = 30_000;

/** Answers any error as a problem. The cause of one that we did not expect goes to the log, never to the caller. */
export function answerError(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
  let problem = problemOf(error, request);
  if (!problem) {
    request.log.error({ err: error, method: request.method, route: request.routeOptions.url }, 'A request failed.');
    problem = new Problem(500, 'internal_error', "The request failed. The cause is in the service's log.");
  }
  if (problem.extra.retryAfterSeconds !== undefined) reply.header('retry-after', problem.extra.retryAfterSeconds);
  if (problem.status === 401) reply.header('www-authenticate', 'Bearer');
  reply.removeHeader('content-disposition').code(problem.status).type(PROBLEM_TYPE);
  const { headers, complete } = request.raw;
  const isArriving = complete === false && Boolean(headers['transfer-encoding'] ?? Number(headers['content-length']));
  const closes = !reply.raw.shouldKeepAlive || reply.getHeader('connection') === 'close';
  if (isArriving && closes) answerAndLinger(request, reply, stringifyExact(problem));
  else reply.send(stringifyExact(problem));
}

/**
 * Node closes such a connection as soon as the answer ends. A client that is still sending would get a broken pipe in
 * place of the answer, and try again for ever. So the answer goes out at once, but ends only with the request.
 */
function answerAndLinger({ raw: request }: FastifyRequest, reply: FastifyReply, body: string): void {
  const { raw: response } = reply.header('content-length', Buffer.byteLength(body)).hijack();
  response.writeHead(reply.statusCode, reply.getHeaders() as OutgoingHttpHeaders).write(body);
  const limit = setTimeout(() => response.end(), LINGER_LIMIT_MS).unref();
  finished(request.resume(), () => {
    clearTimeout(limit);
    response.end();
  });
}

function problemOf(error: unknown, request: FastifyRequest): Problem | undefined {
  if (error instanceof Problem) return error;
  if (!(error instanceof Error)) return undefined;
  const { code, statusCode = 500, validation, validationContext, message } = error as FastifyError;
  if (validation?.length) return invalid(validation, validationContext === 'body');
  if (code === 'FST_ERR_CTP_BODY_TOO_LARGE') {
    return new Problem(413, 'body_too_large', `The body is over the limit of ${request.routeOptions.bodyLimit} bytes.`);
  }
  return statusCode >= 400 && statusCode < 500 ? new Problem(statusCode, codeOf(statusCode), message) : undefined;
}

function codeOf(status: number): string {
  return (STATUS_CODES[status] ?? 'Bad Request').toLowerCase().replaceAll(/\W+/g, '_');
}

function invalid(faults: FastifySchemaValidationError[], inBody: boolean): Problem {
  // Of a union, each branch has its say. The one that got furthest into the value is the one that was meant.
  const deepest = faults.reduce((best, fault) => (fault.instancePath.length > best.instancePath.length ? fault : best));
  const { missingProperty, additionalProperty } = deepest.params as Record<string, string | undefined>;
  const field = [...deepest.instancePath.split('/').slice(1), missingProperty ?? additionalProperty?.slice(0, 100)]
    .filter((step) => step !== undefined)
    .map((step, index) => (/^\d+$/.test(step) ? `[${step}]` : index === 0 ? step : `.${step}`))
    .join('');

  let rule = ruleOf(faults.filter(({ instancePath }) => instancePath === deepest.instancePath));
  if (missingProperty !== undefined) rule = 'is required';
  if (additionalProperty !== undefined) rule = `is not a known ${inBody ? 'field' : 'parameter'}`;
  return new Problem(400, 'invalid_request', `${field || 'The body'} ${rule}.`, field ? { field } : {});
}

function ruleOf(faults: FastifySchemaValidationError[]): string {
  const choices = faults.flatMap(({ params }) => params.allowedValues ?? params.allowedValue ?? []);
  if (choices.length > 0) return `must be one of ${choices.map((choice) => JSON.stringify(choice)).join(', ')}`;
  const specific = faults.find(({ keyword }) => !['type', 'anyOf', 'oneOf'].includes(keyword));
  if (specific) return specific.message ?? 'is not valid';
  const types = new Set(faults.flatMap(({ params }) => (params.type as string | string[] | undefined) ?? []));
  return types.size > 0 ? `must be of type ${[...types].join(' or ')}` : 'is not valid';
}

/** Answers what Node's parser refuses, before there is a request. */
export function answerClientError(error: { code: string }, socket: Socket): void {
  let problem = new Problem(400, 'bad_request', 'The request is not well-formed HTTP/1.1.');
  if (error.code === 'HPE_HEADER_OVERFLOW') {
    problem = new Problem(431, 'headers_too_large', 'The URL and the headers together are over the limit of 16 KiB.');
  } else if (error.code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    problem = new Problem(408, 'request_timeout', 'The request took over 60 seconds to arrive.');
  }
  if (socket.writable) {
    const body = JSON.stringify(problem);
    socket.write(
      `HTTP/1.1 ${problem.status} ${STATUS_CODES[problem.status]}\r\nconnection: close\r\n` +
        `content-type: ${PROBLEM_TYPE}\r\ncontent-length: ${body.length}\r\n\r\n${body}`,
    );
  }
  socket.destroy();
}
