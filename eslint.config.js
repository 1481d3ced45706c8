import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import ts from 'typescript-eslint';

const USE_THE_CLOCK = 'Use the injected clock, so that tests can control time.';
const CLOCK_GLOBALS = [
  'setTimeout',
  'clearTimeout',
  'setInterval',
  'clearInterval',
  'setImmediate',
  'clearImmediate',
  'performance',
];

const LOADS_THE_ADDON = {
  selector: 'Identifier[name="loadAddon"], Literal[value=/\\.node$/], TemplateElement[value.raw=/\\.node$/]',
  message: 'Only src/dataplane may load the addon.',
};

// The direction of imports and the ban on cycles are in .dependency-cruiser.js.
export default defineConfig(
  globalIgnores(['dist', '**/build', '.tap']),
  js.configs.recommended,
  {
    files: ['{src,page,lab,bench,scripts}/**/*.ts'],
    extends: [ts.configs.strictTypeChecked, ts.configs.stylisticTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // `return this.refuse()` is how a guard clause ends here, and every function states its return type.
      '@typescript-eslint/no-confusing-void-expression': 'off',
      // A base class gives a default as a getter, so that a subclass can work the value out instead.
      '@typescript-eslint/class-literal-property-style': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/dataplane/**'],
    rules: { 'no-restricted-syntax': ['error', LOADS_THE_ADDON] },
  },
  {
    files: ['src/{playback,rtsp,dsmcc,cluster,http,multicast}/**/*.ts'],
    ignores: ['src/cluster/tls.ts'],
    rules: {
      'no-restricted-globals': [
        'error',
        {
          globals: CLOCK_GLOBALS.map((name) => ({ name, message: USE_THE_CLOCK })),
          checkGlobalObject: true,
          globalObjects: ['global'],
        },
      ],
      'no-restricted-properties': ['error', { object: 'Date', property: 'now', message: USE_THE_CLOCK }],
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: '^(node:)?(timers|perf_hooks)(/|$)', message: USE_THE_CLOCK }] },
      ],
    },
  },
  { files: ['test/**/*.ts'], extends: [ts.configs.recommended] },
);
