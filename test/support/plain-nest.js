// Builds Nest classes without decorator syntax, for scripts that Node runs directly.
import { Controller, Module } from '@nestjs/common';
import { Ctx } from '@nestjs/microservices';

/** A controller class, from `{ method: [decorator, function] }`. */
export function controllerOf(methods) {
  class Handlers {}
  for (const [name, [decorate, method]] of Object.entries(methods)) {
    Handlers.prototype[name] = method;
    decorate(Handlers.prototype, name, Object.getOwnPropertyDescriptor(Handlers.prototype, name));
  }
  Controller()(Handlers);
  return Handlers;
}

export function moduleOf(metadata) {
  class AppModule {}
  Module(metadata)(AppModule);
  return AppModule;
}

/** Also passes the context, as the second parameter. */
export function withContext(decorate) {
  return (target, key, descriptor) => {
    Ctx()(target, key, 1);
    decorate(target, key, descriptor);
  };
}
