import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { openEngines } from '../../testing/index.ts';

/** Opens engines once, for every stack that this process and its children start until the result is disposed of. */
export async function shareEngines(options = {}) {
  const { provider, kafka, postgres, clickhouse, stop } = await openEngines(options);
  const directory = mkdtempSync(join(tmpdir(), 'adtally-run-'));
  process.env.ADTALLY_TEST_ENGINES = join(directory, 'engines.json');
  writeFileSync(process.env.ADTALLY_TEST_ENGINES, JSON.stringify({ kafka, postgres, clickhouse }));
  return {
    provider,
    async [Symbol.asyncDispose]() {
      await stop();
      rmSync(directory, { recursive: true });
    },
  };
}
