import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { ESLint } from 'eslint';
import typescript from 'typescript-eslint';

const cwd = join(import.meta.dirname, '../../..');
const eslint = new ESLint({ cwd, overrideConfig: typescript.configs.disableTypeChecked });

/** How often each way of importing is refused. */
async function refusals(filePath, source) {
  const counts = [];
  for (const code of [`import '${source}';`, `export * from '${source}';`, `await import('${source}');`]) {
    const [{ messages }] = await eslint.lintText(code, { filePath });
    counts.push(messages.filter(({ ruleId }) => ruleId?.startsWith('no-restricted-')).length);
  }
  return counts;
}

test('the linter refuses an import across a boundary, static or dynamic', async () => {
  for (const [file, source] of [
    ['services/budget/a.ts', '../loader/store.ts'],
    ['services/budget/routes/a.ts', '../../../services/loader/store.ts'],
    ['services/budget/a.ts', '../../cli/terminal.ts'],
    ['services/budget/a.ts', '../../client/index.ts'],
    ['services/budget/a.ts', 'kafkajs'],
    ['shared/a.ts', '../services/budget/store.ts'],
    ['shared/kafka/a.ts', '../../services/budget/store.ts'],
    ['shared/task/a.ts', 'kafkajs/src/errors.js'],
    ['cli/a.ts', 'kafkajs'],
    ['cli/a.ts', '../test/support/up.ts'],
  ]) {
    assert.deepEqual(await refusals(file, source), [1, 1, 1], `${file} imports ${source}`);
  }
});

test('the linter allows the imports within the rules', async () => {
  for (const [file, source] of [
    ['services/budget/routes/a.ts', '../store.ts'],
    ['services/budget/a.ts', '../../shared/runtime/time.ts'],
    ['shared/kafka/a.ts', 'kafkajs'],
    ['cli/a.ts', '../services/budget/store.ts'],
  ]) {
    assert.deepEqual(await refusals(file, source), [0, 0, 0], `${file} imports ${source}`);
  }
});

test("the linter refuses a path that goes by a module's own place, which the build changes", async () => {
  for (const code of ['import.meta.dirname', 'import.meta.filename', `new URL('a.sql', import.meta.url)`]) {
    const [{ messages }] = await eslint.lintText(`export default ${code};`, { filePath: 'services/budget/a.ts' });
    assert.match(messages[0].message, /ownFile/, code);
  }
});
