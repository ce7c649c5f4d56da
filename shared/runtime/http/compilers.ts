import { createRequire } from 'node:module';
import type { FastifyServerOptions } from 'fastify';
import { lazy } from '../lazy.ts';

const require = createRequire(import.meta.url);

interface RoutePart {
  schema: object;
  httpPart?: string;
}

type Validator = ((data: unknown) => boolean) & { errors?: unknown };

/**
 * Fastify would read a null budget as 0, and drop a misspelt field in silence. Here a body is taken as it is; only
 * parameters, which are always text, are converted.
 */
function strictCompiler(coerceTypes: false | 'array') {
  const { AjvCompiler } = require('@fastify/ajv-compiler') as typeof import('@fastify/ajv-compiler');
  const customOptions = { coerceTypes, removeAdditional: false, allowUnionTypes: true, keywords: ['example'] };
  return AjvCompiler()({}, { customOptions }) as unknown as (part: RoutePart) => Validator;
}

function buildValidator() {
  const [forBody, forText] = [lazy(() => strictCompiler(false)), lazy(() => strictCompiler('array'))];
  return (part: RoutePart) => {
    const validator = lazy(() => (part.httpPart === 'body' ? forBody : forText)()(part));
    return (data: unknown) => validator()(data) || { error: validator().errors };
  };
}

function buildSerializer() {
  return ({ schema }: RoutePart) => {
    const serializer = lazy(() =>
      (require('fast-json-stringify') as (schema: object) => (body: unknown) => string)(schema),
    );
    return (body: unknown) => serializer()(body);
  };
}

/** Each schema is compiled for the first request that needs it. Compiling them all would double the time to start. */
export const schemaController = {
  compilersFactory: { buildValidator, buildSerializer },
} as unknown as NonNullable<FastifyServerOptions['schemaController']>;
