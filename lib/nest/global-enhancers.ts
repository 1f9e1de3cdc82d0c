import type { ApplicationConfig } from '@nestjs/core';

export const ENHANCER_KINDS = ['Guards', 'Pipes', 'Interceptors', 'Filters'] as const;

/** Whether the app has a global enhancer of this kind. Nest lists the request-scoped ones apart from the others. */
export function hasGlobal(config: ApplicationConfig, kind: (typeof ENHANCER_KINDS)[number]): boolean {
  return config[`getGlobal${kind}`]().length + config[`getGlobalRequest${kind}`]().length > 0;
}
