import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// Imports point one way. Each layer lists what it must not reach.
const forbiddenImports = {
  util: ['message', 'codegen', 'transports', 'bus', 'operations', 'nest', 'testing', 'cli'],
  message: ['codegen', 'transports', 'bus', 'operations', 'nest', 'testing', 'cli'],
  codegen: ['transports', 'bus', 'operations', 'nest', 'testing', 'cli'],
  transports: ['message', 'codegen', 'bus', 'operations', 'nest', 'testing', 'cli'],
  bus: ['codegen', 'operations', 'nest', 'testing', 'cli'],
  operations: ['codegen', 'nest', 'testing', 'cli'],
  nest: ['codegen', 'testing', 'cli'],
  testing: ['codegen', 'cli'],
  cli: ['nest', 'testing'],
};

const layers = Object.entries(forbiddenImports).map(([layer, forbidden]) => ({
  files: [`lib/${layer}/**/*.ts`],
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(\\.\\./)+(${forbidden.join('|')})/`,
            message: `lib/${layer} must not import from ${forbidden.join(', ')}.`,
          },
          ...(forbidden.includes('nest')
            ? [{ regex: '^@nestjs/', message: `lib/${layer} must work without Nest.` }]
            : []),
        ],
      },
    ],
  },
}));

export default defineConfig(
  { ignores: ['**/dist/', '**/generated/', '**/.cache/', 'coverage/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['dashboard/**/*.js'], languageOptions: { globals: globals.browser } },
  { files: ['**/*.ts'], extends: [tseslint.configs.recommended] },
  {
    files: ['lib/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: './tsconfig.build.json', tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // An async method with no await still turns a throw into a rejection.
      '@typescript-eslint/require-await': 'off',
    },
  },
  { files: ['test/**/*.ts'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
  layers,
);
