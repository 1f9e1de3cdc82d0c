// One contender's process. It measures a round whenever the parent names a duration.
const spec = JSON.parse(process.argv[2]);
const { prepare } = await import(`./measures/${spec.measure.replace(' ', '-')}.js`);
const round = await prepare(spec);
process.on('message', async (duration) => process.send(await round(duration)));
process.on('disconnect', () => process.exit());
process.send('ready');
