import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, extname, join, sep } from 'node:path';
import fastifyStatic from '@fastify/static';
import { UNUSUAL_DIGITS, USUAL_DIGITS } from '../../../shared/contracts/currency.ts';
import { ownFile } from '../../../shared/runtime/files.ts';
import type { Api } from '../../../shared/runtime/http/api.ts';

const FOLDER = ownFile('services/reports/dashboard');

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
};

/** The page takes each currency's decimals from the table that statements are rounded by. */
const CURRENCY_MODULE = `const DIGITS = ${JSON.stringify(UNUSUAL_DIGITS)};
export const minorDigits = (currency) => DIGITS[currency] ?? ${USUAL_DIGITS};
`;

/** The files hold no data, so they need no key. Each has a route of its own: no path comes from a request. */
export async function addDashboard(app: Api): Promise<void> {
  await app.register(fastifyStatic, { root: FOLDER, serve: false });
  const { resolve } = createRequire(import.meta.url);
  const names = readdirSync(FOLDER, { recursive: true, encoding: 'utf8' }).filter((name) => extname(name) !== '');
  const files = {
    ...Object.fromEntries(names.map((name) => [`/dashboard/${name.replaceAll(sep, '/')}`, join(FOLDER, name)])),
    '/': join(FOLDER, 'index.html'),
    '/dashboard/vendor/uplot.js': resolve('uplot/dist/uPlot.esm.js'),
    '/dashboard/vendor/uplot.css': resolve('uplot/dist/uPlot.min.css'),
    '/dashboard/vendor/luxon.js': join(dirname(resolve('luxon/package.json')), 'build/es6/luxon.mjs'),
  };
  for (const [url, file] of Object.entries(files)) {
    app.get(url, { config: { scope: 'public' } }, (_request, reply) =>
      reply.headers(HEADERS).sendFile(basename(file), dirname(file)),
    );
  }
  app.get('/dashboard/currency.js', { config: { scope: 'public' } }, (_request, reply) =>
    reply.headers(HEADERS).type('text/javascript; charset=utf-8').send(CURRENCY_MODULE),
  );
}
