import { InFlight } from '../../lib/util/in-flight.js';

it('passes over the place of an item that is still in flight, and takes no late answer for a new item', () => {
  const table = new InFlight(2);
  const [stuck, answered] = [table.add('stuck'), table.add('answered')];
  table.delete(answered);
  const next = table.add('next');
  table.delete(answered);
  expect([table.get(answered), table.size]).toEqual([undefined, 2]);
  expect(table.entries()).toEqual([
    [stuck, 'stuck'],
    [next, 'next'],
  ]);
});
