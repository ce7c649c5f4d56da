import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { Argument, Command } from 'commander';
import { useBuild } from '../test/support/build.ts';
import { shareEngines } from '../test/support/shared-engines.ts';

/** In the order of docs/performance.md. `soak` takes 20 minutes, and runs only when it is named. */
const DEFAULT =
  'throughput backlog stores variants state ingest tracker freshness budget-load peer-freshness pacing eligibility spend books statements reports indexer event-store retraction attribution import audit storage';
const NAMES = [...DEFAULT.split(' '), 'soak'];
const PAGE = new URL('../docs/performance.md', import.meta.url);

const program = new Command('npm run bench --')
  .description('Measures each line beside its peer or baseline, and checks every total.')
  .addArgument(new Argument('[benchmarks...]').choices(NAMES))
  .option('--scale <share>', 'a share of the full size', Number, 1)
  .option('--write', 'put the tables into docs/performance.md')
  .parse();
const { scale, write } = program.opts();
if (!(scale > 0) || (write && scale !== 1)) program.error('--scale must be above 0, and 1 with --write.');

const machine = `${cpus().length} cores (${cpus()[0].model}), ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.versions.node}`;
useBuild();
await using engines = await shareEngines();
console.log(`${machine}. Engines: ${engines.provider}.`);

function tableOf(rows) {
  const lines = rows.map(({ measure, result, peer, ratio, target, met }) => [
    measure,
    result,
    peer,
    ratio,
    target && `${target}: ${met ? 'met' : '**missed**'}`,
  ]);
  const header = ['Measure', 'Result', 'Peer or baseline', 'Ratio', 'Target'];
  return [header, header.map(() => '---'), ...lines]
    .map((cells) => `| ${cells.map((cell) => cell ?? '').join(' | ')} |`)
    .join('\n');
}

function publish(name, text) {
  const slot = new RegExp(`(<!-- ${name} -->\n)[^]*?(<!-- /${name} -->)`);
  const page = readFileSync(PAGE, 'utf8');
  if (!slot.test(page)) throw new Error(`docs/performance.md has no place for ${name}.`);
  writeFileSync(
    PAGE,
    page.replace(slot, (_, open, close) => `${open}${text}\n${close}`),
  );
}

for (const name of program.args.length > 0 ? program.args : DEFAULT.split(' ')) {
  console.log(`\n## ${name}\n`);
  const { measure } = await import(`./${name}.ts`);
  const table = tableOf(await measure({ scale }));
  console.log(table);
  if (write) {
    publish('machine', machine);
    publish(name, table);
  }
}
