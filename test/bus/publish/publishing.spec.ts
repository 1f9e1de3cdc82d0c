import { ConfigurationError, EncodeError, MessageTooLargeError } from 'nestjs-protobunny';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../../support/app.js';

describe('a wrong call', () => {
  const apps = useApps();

  it.each([
    ['a plain object', { id: 'a' }, undefined, /instance of a generated class.*new SomeMessage/],
    ['a class', Order, undefined, /instance of a generated class/],
    ['a result', new Order().makeResult(), undefined, /Use publishResult/],
    ['a mistyped option', new Pack(), { dealy: 5 }, /unknown option 'dealy'. Did you mean delay\?/],
    ['a negative delay', new Pack(), { delay: -1 }, /delay must be a number of milliseconds from 0/],
    ['a delayed broadcast', new Order(), { delay: 5 }, /Only a task can be delayed/],
    ['a header that is no text', new Order(), { headers: { n: 1 } }, /headers\.n must be well-formed text/],
    ['headers in a Map', new Order(), { headers: new Map([['a', 'b']]) }, /plain object of strings/],
    ['a header name with a space', new Order(), { headers: { 'a b': '' } }, /has the name 'a b'/],
    ['a header that routes on RabbitMQ', new Order(), { headers: { CC: 'x' } }, /a broker uses/],
    ["one of the library's headers", new Order(), { headers: { 'pb-attempt': '9' } }, /a broker uses/],
    ['headers past the limit', new Order(), { headers: { a: 'x'.repeat(9000) } }, /9001 bytes, over 8192/],
    ['a correlation id with a line break', new Order(), { correlationId: 'a\nb' }, /no control characters/],
  ])('publish rejects %s', async (_, message, options, expected) => {
    const { bunny } = await apps.start();
    const published = bunny.publish(message, options);
    await expect(published).rejects.toThrow(ConfigurationError);
    await expect(published).rejects.toThrow(expected);
  });

  it('publish names the size and the limit of a message that is too large', async () => {
    const { bunny } = await apps.start({ maxMessageSize: 100 });
    await bunny.publish(new Pack({ id: 'x'.repeat(98) }));
    const published = bunny.publish(new Pack({ id: 'x'.repeat(99) }));
    await expect(published).rejects.toThrow(MessageTooLargeError);
    await expect(published).rejects.toThrow('is 101 bytes, over the limit of 100 bytes');
    expect(await bunny.getQueue(Pack).getMessageCount()).toBe(1);
  });

  it('publishMany sends nothing when one message is wrong', async () => {
    const { bunny } = await apps.start();
    const wrong = Object.assign(new Pack(), { id: 5 });
    await expect(bunny.publishMany([new Pack(), wrong])).rejects.toThrow(EncodeError);
    await expect(bunny.publishMany(new Pack())).rejects.toThrow('takes a list of messages');
    expect(await bunny.getQueue(Pack).getMessageCount()).toBe(0);
  });

  it('forceRequiredFields refuses a field that was not given, and takes a zero', async () => {
    const { bunny } = await apps.start({ forceRequiredFields: true });
    await expect(bunny.publish(new Order({ id: 'a' }))).rejects.toThrow(/amount/);
    await expect(bunny.publish(new Order({ id: '', amount: 0n }))).resolves.toBeUndefined();
  });

  it('getQueue and subscribe say what they need', async () => {
    const { bunny } = await apps.start();
    expect(() => bunny.getQueue(Order)).toThrow(/is a broadcast.*Name the group/);
    expect(() => bunny.getQueue(Pack, 'billing')).toThrow(/is a task, and has no groups/);
    expect(() => bunny.getQueue('Pack')).toThrow(/generated message class/);
    await expect(bunny.subscribe(Order)).rejects.toThrow('The handler of subscribe(shop.Order) must be a function');
    await expect(bunny.publishResult(new Order())).rejects.toThrow('takes message.makeResult()');
  });
});

describe('a transaction that is undefined', () => {
  const apps = useApps();

  it.each([
    ['publish', new Pack()],
    ['publishMany', [new Pack()]],
    ['publishResult', new Pack().makeResult()],
  ])('makes %s reject', async (method, value) => {
    const { bunny } = await apps.start();
    await expect(bunny[method](value, { transaction: undefined })).rejects.toThrow('even after a rollback');
    expect(await bunny.getQueue(Pack).getMessageCount()).toBe(0);
  });
});
