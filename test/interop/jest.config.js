import base from '../../jest.config.js';

export default {
  ...base,
  rootDir: '../..',
  roots: ['<rootDir>/test/interop'],
  testRegex: '\\.interop\\.ts$',
  globalSetup: '<rootDir>/test/interop/setup.js',
};
