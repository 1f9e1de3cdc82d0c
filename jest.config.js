const SLOW = ['\\.slow\\.spec\\.ts$'];
/** Suites that need a broker, the compiler or the CLI, or that work through much data. */
const HEAVY = [
  '/test/(backends|cli|codegen|operations|features/outbox)/',
  '/test/(bus/model|docs|message/limits|testing/real-transactions)\\.',
];

const TIERS = {
  quick: { testPathIgnorePatterns: [...SLOW, ...HEAVY] },
  main: { testPathIgnorePatterns: SLOW, maxWorkers: 6 },
  slow: { testRegex: SLOW },
};

export default {
  roots: ['<rootDir>/test', '<rootDir>/sample/test'],
  testRegex: '\\.(e2e-)?spec\\.ts$',
  // Most tests wait for a broker, so more workers than cores pay off.
  maxWorkers: 4,
  // On busy cores, a worker needs more than jest's half second to exit.
  workerGracefulExitTimeout: 5_000,
  testTimeout: 60_000,
  globalSetup: '<rootDir>/test/support/brokers/global-setup.js',
  globalTeardown: '<rootDir>/test/support/brokers/global-teardown.js',
  extensionsToTreatAsEsm: ['.ts'],
  moduleNameMapper: {
    '^nestjs-protobunny$': '<rootDir>/lib/index.ts',
    '^nestjs-protobunny/dashboard$': '<rootDir>/lib/dashboard.ts',
    '^nestjs-protobunny/runtime$': '<rootDir>/lib/runtime.ts',
    '^nestjs-protobunny/testing$': '<rootDir>/lib/testing/index.ts',
    '^nestjs-protobunny/transport$': '<rootDir>/lib/transport.ts',
    // Fastify's middie requires version 9, an ES module, which jest can do only from Node 24.9.
    '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  transform: {
    '\\.ts$': [
      '@swc/jest',
      {
        jsc: {
          target: 'es2022',
          parser: { syntax: 'typescript', decorators: true },
          transform: { legacyDecorator: true, decoratorMetadata: true },
        },
      },
    ],
  },
  ...TIERS[process.env.TEST_TIER],
};
