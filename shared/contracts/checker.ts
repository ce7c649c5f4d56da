import { createRequire } from 'node:module';
import type { Static, TSchema, Type } from 'typebox';
import { lazy } from '../runtime/lazy.ts';

const require = createRequire(import.meta.url);

/** A schema is a function of TypeBox's builder, since loading that takes longer than the rest of a service's code. */
export type Builder = typeof Type;

/** Gives a value that fits the schema, or throws what `refuse` makes of its first fault. Compiled on first use. */
export function checkerOf<Schema extends TSchema>(build: (type: Builder) => Schema, refuse: (fault: string) => Error) {
  const validator = lazy(() => {
    const { Compile } = require('typebox/compile') as typeof import('typebox/compile');
    return Compile<TSchema>(build((require('typebox') as typeof import('typebox')).Type));
  });
  return (value: unknown): Static<Schema> => {
    if (validator().Check(value)) return value as Static<Schema>;
    const [fault] = validator().Errors(value);
    throw refuse(`${fault?.instancePath.slice(1) || 'it'} ${fault?.message}`);
  };
}
