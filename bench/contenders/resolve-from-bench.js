// Nest lives in the parent package, from where it cannot see the RabbitMQ client that only the benchmark installs.
export function resolve(specifier, context, next) {
  return next(
    specifier,
    specifier === 'amqp-connection-manager' ? { ...context, parentURL: import.meta.url } : context,
  );
}
