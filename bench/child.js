// One contender's process. It measures a round whenever the parent names a duration.
const spec = JSON.parse(process.argv[2]);
const { prepare } = await import(`./measures/${spec.measure.replace(' ', '-')}.js`);
const round = await prepare(spec);
process.on('message', async (duration) => {
  // A measure that counts its messages also gets their cost in processor time.
  const tally = { messages: 0 };
  const figure = await round(duration, tally);
  process.send({ figure, ...tally });
});
process.on('disconnect', () => process.exit());
process.send('ready');
