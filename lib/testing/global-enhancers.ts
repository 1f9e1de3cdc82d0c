import { ApplicationConfig } from '@nestjs/core';
import type { TestingModule } from '@nestjs/testing';
import { ConfigurationError } from '../errors.js';
import { HandlerExplorer } from '../nest/discovery/handler-explorer.js';
import { ENHANCER_KINDS, hasGlobal } from '../nest/global-enhancers.js';

/** Only main.ts decides whether they reach handlers, and the harness cannot see that. */
export function askAboutGlobalEnhancers(module: TestingModule): void {
  const config = module.get(ApplicationConfig);
  const kinds = ENHANCER_KINDS.filter((kind) => hasGlobal(config, kind)).map((kind) => kind.toLowerCase());
  const hasHandlers = module.get(HandlerExplorer).handlers.some(({ assignments }) => assignments.length > 0);
  if (kinds.length === 0 || !hasHandlers) return;
  throw new ConfigurationError(
    `The app has global ${kinds.join(' and ')}, and only main.ts knows whether they apply to handlers. ` +
      'Give createHarness { inheritAppConfig: false } if main.ts calls connectMicroservice without that option, ' +
      '{ inheritAppConfig: true } if it passes it, or { http: false } if it calls createMicroservice.',
  );
}
