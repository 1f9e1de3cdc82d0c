/** The releases that today's build must stay compatible with. Give the whole hash of each one's commit. */
export const RELEASES = [
  // Stores format version 1.
  { name: '0.1', commit: 'ce42538466f42e84268aef208e843906dd72fc74', backends: ['rabbitmq', 'redis', 'nats', 'mqtt'] },
];
