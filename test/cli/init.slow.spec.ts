import { project, proto3 } from '../codegen/project.js';
import { app, filesOf, init, MAIN, manifest, moduleWith } from './init-support.js';
import { runOnTerminal } from './run-cli.js';

test('it sets an app up, lists what it changed, and changes nothing the second time', async () => {
  const cwd = app({ '.prettierrc': '{}', '.oxlintrc.json': '{\n  // Ours.\n  "rules": {}\n}\n', 'yarn.lock': '' });
  const before = filesOf(cwd);
  const dry = await init(cwd, '--dry-run');
  const { code, output, files, manifest: read } = await init(cwd);

  expect(dry).toMatchObject({ code: 0, files: before, output: expect.stringContaining('would change src/main.ts') });
  const touched = Object.keys(files).filter((name) => files[name] !== before[name] && !name.includes('generated'));
  const listed = output.match(/(?<=^(created|changed) )\S+(?=:)|(?<=^Recorded the schema in )\S+(?=\.)/gm);
  expect([code, listed.sort()]).toEqual([0, touched.sort()]);
  expect(output).toContain('yarn add @nestjs/microservices@11');
  expect(read().protobunny).toEqual({
    messagesDirectory: 'proto',
    output: 'src/generated',
    backend: 'memory',
    prefix: 'pb',
  });
  expect(read().scripts).toEqual({
    build: 'protobunny generate && nest build',
    'start:dev': 'protobunny watch nest start --watch',
    'start:prod': 'node dist/main',
    test: 'protobunny generate && jest',
  });
  expect(files['package.json']).toMatch(/^{\n\t"scripts"[^]*}\n$/);
  expect(files['src/main.ts']).toContain('await server.startAllMicroservices();\n  // The port is set by the host.\n');
  expect(files['src/app.module.ts']).toContain(
    '{ imports: [ProtobunnyModule.forRoot()], controllers: [HelloController] }',
  );
  expect(files['.oxlintrc.json']).toBe('{\n  // Ours.\n  "rules": {},\n  "ignorePatterns": ["src/generated/**"]\n}\n');
  expect(files).toMatchObject({
    '.prettierignore': 'src/generated\n',
    'src/generated/hello_pb.ts': expect.any(String),
  });
  expect((await init(cwd)).files).toEqual(files);
});

test('it keeps byte order marks and CRLF', async () => {
  const saved = (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`;
  const given = {
    'src/main.ts': saved(MAIN),
    'package.json': saved(manifest()),
    '.prettierignore': saved('dist\nlib'),
  };
  const { files } = await init(app(given));
  for (const name of Object.keys(given)) {
    expect(files[name]).toMatch(/^\xef\xbb\xbf[^]*(protobunny|generated)/);
    expect(files[name]).not.toMatch(/[^\r]\n|\r\r/);
  }
});

test.each([
  ['a list that is computed', moduleWith('{ imports: modules() }')],
  ['metadata that is spread', moduleWith('{ ...shared }')],
  ['a syntax error', moduleWith('{ imports: [ }')],
  ['a name that is taken', `class HelloController {}\n${moduleWith('{}')}`],
  ['Latin-1', Buffer.from(`// é\n${moduleWith('{}')}`, 'latin1')],
  ['UTF-16', Buffer.from(moduleWith('{}'), 'utf16le')],
])('it prints the lines for a module with %s, and changes nothing', async (_, text) => {
  const cwd = app({ 'src/app.module.ts': text });
  const before = filesOf(cwd);
  const { code, output, files } = await init(cwd);

  expect([code, files]).toEqual([1, before]);
  expect(output).toMatch(/root module[^]*imports: \[ProtobunnyModule.forRoot\(\)\],[^]*app.connectMicroservice/);
});

test.each([
  ['a worker', MAIN.replace('NestFactory.create', 'NestFactory.createMicroservice')],
  ['an app that starts elsewhere', MAIN.replace('await server.listen(3000)', 'await serve(server)')],
  [
    'microservices under a condition',
    MAIN.replace('  // The', '  if (on) await server.startAllMicroservices();\n  // The'),
  ],
])('it prints the lines for the main.ts of %s', async (_, text) => {
  const cwd = app({ 'src/main.ts': text });
  const files = filesOf(cwd);
  expect(await init(cwd)).toMatchObject({ code: 1, files, output: expect.stringContaining('Add this to src/main.ts') });
});

test('it changes nothing if the lock would stop the prefix, unless the code has that prefix already', async () => {
  const cwd = app();
  const { files } = await init(cwd);
  const refused = await init(cwd, '--prefix', 'acme');
  expect(refused).toMatchObject({ code: 1, files, output: expect.stringContaining('from "pb" to "acme"') });

  const protobunny = { ...refused.manifest().protobunny, prefix: undefined };
  const copied = await init(
    app({
      ...files,
      'package.json': manifest({ protobunny }),
      'src/app.module.ts': moduleWith("{ imports: [ProtobunnyModule.forRoot({ prefix: 'acme' })] }"),
    }),
  );
  expect([copied.code, copied.files['protobunny.lock']]).toEqual([0, expect.stringContaining('prefix=acme')]);
});

test('it leaves an app that uses the library on its broker, and tells the CLI its prefix', async () => {
  const module = moduleWith("{ imports: [ProtobunnyModule.forRoot({ prefix: 'acme' })] }");
  const { files, manifest: read } = await init(
    app({ 'src/app.module.ts': module, 'proto/a.proto': proto3('message A {}') }),
  );
  expect(read().protobunny).toEqual({ messagesDirectory: 'proto', output: 'src/generated', prefix: 'acme' });
  expect([files['src/app.module.ts'], files['src/hello.controller.ts']]).toEqual([module, undefined]);
});

test.each([
  ["ProtobunnyModule.forRoot({ name: 'iot', prefix: 'things' }), ProtobunnyModule.forRoot({ prefix: 'acme' })", 'acme'],
  ['ProtobunnyModule.forRoot(options)', undefined],
])('it takes only a prefix that it can see of the default connection: %s', async (imports, prefix) => {
  const { output, manifest: read } = await init(app({ 'src/app.module.ts': moduleWith(`{ imports: [${imports}] }`) }));
  expect([read().protobunny?.prefix, output.includes('cannot see a prefix')]).toEqual([prefix, !prefix]);
});

test('it takes no comment for a forRoot, and keeps the tests in memory when a broker is chosen later', async () => {
  const cwd = app({ 'src/app.module.ts': `/*\nProtobunnyModule.forRoot()\n*/\n${moduleWith('{}')}` });
  expect((await init(cwd)).files['src/app.module.ts']).toContain('imports: [ProtobunnyModule.forRoot()]');
  const { files, output } = await init(cwd, '--backend', 'nats');
  expect(files['src/app.module.ts']).toMatch(
    /^\/\*\nProtobunnyModule.forRoot\(\)\n[^]*NODE_ENV === 'test' \? 'memory'/,
  );
  expect(output).toMatch(/NATS_URL[^]*docker run .*nats/);
});

test('it keeps both edits of a main.ts that also holds the module', async () => {
  const main = `${MAIN}\nexport const imports = [ProtobunnyModule.forRoot()];\n`;
  const { files } = await init(
    app({ 'src/main.ts': `import { ProtobunnyModule } from 'nestjs-protobunny';\n${main}` }),
    '--backend',
    'nats',
  );
  expect(files['src/main.ts']).toMatch(/startAllMicroservices[^]*NODE_ENV === 'test'/);
});

test("it only offers those lines where forRoot has the user's own options", async () => {
  const module = moduleWith('{ imports: [ProtobunnyModule.forRoot({ concurrency: 3 })] }');
  const { files, output } = await init(app({ 'src/app.module.ts': module }), '--backend', 'nats');
  expect([files['src/app.module.ts'], output]).toEqual([module, expect.stringContaining('its tests in memory')]);
});

test('it finishes the setup once the user has taken the steps that it printed', async () => {
  const main = MAIN.replace('./app.module', '@unknown/app.module');
  const { code, output } = await init(app({ 'src/main.ts': main }), '--backend', 'redis');
  expect([code, output]).toEqual([
    1,
    expect.stringMatching(/root module:[^]*proto\/hello.proto[^]*init --backend redis/),
  ]);

  const wired = await init(
    app({
      'src/main.ts': main.replace(
        '  // The',
        '  server.connectMicroservice(ProtobunnyModule.microservice());\n  // The',
      ),
      'src/app.module.ts': moduleWith('{ imports: [ProtobunnyModule.forRoot()] }'),
      'proto/hello.proto': proto3('message A {}'),
    }),
  );
  expect([wired.code, wired.manifest().scripts.build]).toEqual([0, 'protobunny generate && nest build']);
});

test('it follows a path alias and a re-export to the root module', async () => {
  const { files } = await init(
    app({
      'tsconfig.json': '{ "extends": "./base.json" }',
      'base.json': '{ /* Aliases. */ "compilerOptions": { "paths": { "@/*": ["./src/*"] } } }',
      'src/main.ts': MAIN.replace('./app.module', '@/core'),
      'src/core/index.ts': "export * from './root.module';",
      'src/core/root.module.ts': moduleWith('{}'),
    }),
  );
  expect(files['src/core/root.module.ts']).toContain("import { HelloController } from '../hello.controller';");
  expect(files['src/app.module.ts']).not.toContain('Protobunny');
});

test.each([
  ['11.1.10', '11.2.0', 'npm install "@nestjs/microservices@<=11.1.10"'],
  ['11.1.10', '11.1.9', 'npm install @nestjs/microservices@11.1.9'],
  ['11.0.20', '11.0.20', 'Update Nest to 11.1.2 or later'],
])('it installs no @nestjs/microservices that is newer than the core: %s, %s', async (core, present, expected) => {
  const cwd = app({
    'node_modules/@nestjs/core/package.json': JSON.stringify({ version: core }),
    'node_modules/@nestjs/microservices/package.json': JSON.stringify({ version: present }),
  });
  expect((await init(cwd)).output).toContain(expected);
});

test("it keeps out of gRPC's and another generator's folders", async () => {
  const theirs = { 'proto/a.proto': proto3('service S {}'), 'src/generated/index.ts': 'export {};' };
  const { files, manifest: read } = await init(app(theirs));
  expect(read().protobunny).toMatchObject({ messagesDirectory: 'messages', output: 'src/protobunny' });
  expect(files).toMatchObject(theirs);
});

test('it wires each app of a monorepo to one set of messages', async () => {
  const projects = { api: { sourceRoot: 'apps/api/src' }, worker: { sourceRoot: 'apps/worker/src' } };
  const cwd = project({
    'package.json': manifest({ type: 'module' }),
    'nest-cli.json': JSON.stringify({ monorepo: true, sourceRoot: 'apps/api/src', projects }),
    'apps/api/src/main.ts': MAIN,
    'apps/api/src/app.module.ts': moduleWith('{}'),
    'apps/worker/src/main.ts': MAIN.replace('./app.module', './jobs.module.js'),
    'apps/worker/src/jobs.module.ts': moduleWith('{}'),
  });
  await init(cwd, '--backend', 'redis');
  const { files } = await init(cwd, '--project', 'worker');

  expect(files['apps/api/src/hello.controller.ts']).toContain("'../../../libs/messages/src/hello/tasks/index.js'");
  expect(files['apps/worker/src/jobs.module.ts']).toContain("NODE_ENV === 'test' ? 'memory' : undefined");
  expect(files['apps/worker/src/main.ts']).toContain('connectMicroservice');
  expect((await init(cwd, '--project', 'wroker')).output).toContain('Its apps are api, worker.');
});

test.each([
  [{ 'package.json': '{}' }, [], 'There is no Nest app here'],
  [{ 'package.json': manifest({ dependencies: { '@nestjs/core': '^10.0.0' } }) }, [], 'Install Nest 11 or 12'],
  [{ 'proto/a.proto': proto3('message {') }, [], 'a.proto:2: '],
  [{}, ['--prefix', 'a b'], '--prefix must be'],
])('it refuses %j %j before it changes anything', async (given, flags, problem) => {
  const cwd = app(given);
  const files = filesOf(cwd);
  expect(await init(cwd, ...flags)).toMatchObject({ code: 1, files, output: expect.stringContaining(problem) });
});

(process.platform === 'linux' ? test : test.skip)('it asks for the broker on a terminal', async () => {
  const cwd = app();
  const { code, screen } = await runOnTerminal(['init', '--skip-install'], {
    cwd,
    question: '[memory]',
    answer: 'nats\n',
  });
  expect([code, screen]).toEqual([0, expect.stringContaining('needs nats at NATS_URL')]);
  expect(screen).toContain('npm install @nestjs/microservices@11 @nats-io/transport-node');
});
