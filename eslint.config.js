import { readdirSync } from 'node:fs';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

const SERVICES = readdirSync(new URL('services', import.meta.url));
const SOURCE = ['cli', 'client', 'importer', 'infra', 'services', 'shared', 'testing'].map(
  (folder) => `${folder}/**/*.ts`,
);

const kafkajs = { regex: '^kafkajs(/|$)', message: 'kafkajs stays behind shared/kafka/.' };
const checks = { regex: '^(\\.\\./)+(test|bench)/', message: 'The product imports no test or benchmark.' };
const above = (folders) => ({
  regex: `^(\\.\\./)+(${folders.join('|')})/`,
  message: 'A service imports only itself and shared/; shared/ imports only itself.',
});
const ownPlace = {
  selector: [
    'MemberExpression[object.type="MetaProperty"][property.name=/^(dirname|filename)$/]',
    'NewExpression[callee.name="URL"] > MemberExpression[object.type="MetaProperty"]',
  ].join(),
  message: 'The build moves this module. Use ownFile from shared/runtime/files.ts.',
};
/** The first rule does not see `import()`. In a selector, a slash would end the pattern. */
const forbid = (...patterns) => ({
  'no-restricted-imports': ['error', { patterns }],
  'no-restricted-syntax': [
    'error',
    ...patterns.map(({ regex, message }) => ({
      selector: `ImportExpression[source.value=/${regex.replaceAll('/', '\\x2f')}/]`,
      message,
    })),
    ownPlace,
  ],
});
const OUTER = ['services', 'cli', 'client', 'importer', 'infra', 'scripts', 'testing'];

export default defineConfig(
  { ignores: ['dist/', 'client/api/generated/', '.adtally*/'] },
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  { files: ['services/reports/dashboard/**/*.js'], languageOptions: { globals: globals.browser } },
  // AssemblyScript has 64-bit integers.
  { files: ['wasm/*.ts'], rules: { 'no-loss-of-precision': 'off' } },
  {
    files: SOURCE,
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: { ...forbid(kafkajs, checks), '@typescript-eslint/require-await': 'off' },
  },
  { files: ['shared/**/*.ts'], rules: forbid(kafkajs, checks, above(OUTER)) },
  { files: ['shared/kafka/**/*.ts'], rules: forbid(checks, above(OUTER)) },
  SERVICES.map((name) => ({
    files: [`services/${name}/**/*.ts`],
    rules: forbid(kafkajs, checks, above([...OUTER, ...SERVICES.filter((other) => other !== name)])),
  })),
);
