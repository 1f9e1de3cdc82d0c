import { jest } from '@jest/globals';
import { lastValueFrom, tap, toArray } from 'rxjs';
import { noticeTopic } from '../../../lib/bus/common/topics.js';
import { SharedStore } from '../../../lib/bus/link/shared-store.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect } from '../../support/app.js';
import { until } from '../../support/until.js';
import { describeJobs, Row } from './support.js';

const NO_NOTICES = ['', '{', 'null', '7', '[]', '{}', '{"topic":{"toString":1},"id":"a"}', '__proto__', '\0'];

describeJobs('bad text among the notices', (apps) => {
  /** By topic: the store that listens, and the texts that its listener has returned from. */
  const listeners = new Map();
  beforeEach(() => {
    listeners.clear();
    const { listen } = SharedStore.prototype;
    jest.spyOn(SharedStore.prototype, 'listen').mockImplementation(function (topic, onNotice, onListening) {
      const heard = [];
      const hear = (text) => {
        onNotice(text);
        heard.push(text);
      };
      return listen.call(this, topic, hear, () => {
        listeners.set(topic, { store: this, heard });
        onListening();
      });
    });
  });
  afterEach(() => jest.restoreAllMocks());

  async function send(subject, texts) {
    const topic = noticeTopic(subject, apps.prefix);
    const { store, heard } = await until(() => listeners.get(topic));
    for (const text of texts) await store.notify(topic, text);
    await until(() => texts.every((text) => heard.includes(text)));
  }

  it('is skipped by those who watch a job, who still see its end', async () => {
    const { bunny } = await apps.start();
    const { id } = await bunny.start(new Row({ id: 'a' }));
    const queue = bunny.getQueue(Row);
    let isShown = false;
    const watching = lastValueFrom(
      queue.watchJob(id).pipe(
        tap(() => (isShown = true)),
        toArray(),
      ),
    );
    await until(() => isShown);
    const ended = { id, key: '', state: 'failed', metadata: '', body: '', rank: 1, createdAt: 1, dueAt: 1, endedAt: 1 };
    const broken = [null, 7, {}, { body: '' }, ended, { ...ended, number: 1e9, version: 1, metadata: '{' }];
    await send('jobs', [...NO_NOTICES, ...broken.map((record) => JSON.stringify({ topic: queue.name, id, record }))]);

    await bunny.subscribe(Row, () => 'done');
    const seen = await watching;
    expect([seen[0].state, seen.at(-1).state, seen.at(-1).reply]).toEqual(['waiting', 'succeeded', 'done']);
    expect([apps.logger.lines.warn, apps.logger.lines.error]).toEqual([[], []]);
  });

  it('is skipped by a worker that watches for pauses', async () => {
    const { bunny } = await apps.start();
    const seen = await collect(bunny, Pack);
    await send('pause', NO_NOTICES);

    await bunny.publish(new Pack({ id: 'a' }));
    await until(() => seen.length > 0);
    expect([seen, apps.logger.lines.warn, apps.logger.lines.error]).toEqual([['a'], [], []]);
  });
});
