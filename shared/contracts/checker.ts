import { createRequire } from 'node:module';
import type { Static, TSchema } from 'typebox';
import { lazy } from '../runtime/lazy.ts';

const require = createRequire(import.meta.url);

/** Gives a value that fits the schema, or throws what `refuse` makes of its first fault. Compiled on first use. */
export function checkerOf<Schema extends TSchema>(schema: Schema, refuse: (fault: string) => Error) {
  const validator = lazy(() =>
    (require('typebox/compile') as typeof import('typebox/compile')).Compile<TSchema>(schema),
  );
  return (value: unknown): Static<Schema> => {
    if (validator().Check(value)) return value as Static<Schema>;
    const [fault] = validator().Errors(value);
    throw refuse(`${fault?.instancePath.slice(1) || 'it'} ${fault?.message}`);
  };
}
