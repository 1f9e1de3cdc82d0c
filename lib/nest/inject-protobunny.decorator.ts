import { Inject, type InjectionToken } from '@nestjs/common';
import { ProtobunnyService } from './protobunny.service.js';
import { DEFAULT_CONNECTION } from './tokens.js';

/** The token of a connection's `ProtobunnyService`, for `app.get`, `inject` and `overrideProvider`. */
export function getProtobunnyToken(name: string = DEFAULT_CONNECTION): InjectionToken<ProtobunnyService> {
  // Text, so that Nest's error about a missing provider shows the name.
  return name === DEFAULT_CONNECTION ? ProtobunnyService : `ProtobunnyService of forRoot({ name: '${name}' })`;
}

/** Injects the `ProtobunnyService` of the connection that has this `name`. */
export function InjectProtobunny(name?: string): PropertyDecorator & ParameterDecorator {
  return Inject(getProtobunnyToken(name));
}
