import { execFile } from 'node:child_process';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';

/**
 * @typedef {object} Certificates
 * @property {string} ca The authority's certificate as PEM, for a client to trust.
 * @property {string} caFile
 * @property {string} certFile
 * @property {string} keyFile
 */

/**
 * Makes an authority, and a server certificate for localhost and 127.0.0.1, in an existing directory.
 * @param {string} directory
 * @returns {Promise<Certificates>}
 */
export async function createCertificates(directory) {
  const openssl = (command) => promisify(execFile)('openssl', command.split(' '), { cwd: directory });
  const newKey = '-newkey rsa:2048 -nodes';
  await writeFile(join(directory, 'server.ext'), 'subjectAltName=DNS:localhost,IP:127.0.0.1\n');
  await openssl(`req -x509 ${newKey} -days 2 -subj /CN=test-authority -keyout ca.key -out ca.pem`);
  await openssl(`req ${newKey} -subj /CN=localhost -keyout server.key -out server.csr`);
  await openssl(
    'x509 -req -in server.csr -CA ca.pem -CAkey ca.key -set_serial 1 -days 2 -extfile server.ext -out server.pem',
  );
  const caFile = join(directory, 'ca.pem');
  return {
    ca: await readFile(caFile, 'utf8'),
    caFile,
    certFile: join(directory, 'server.pem'),
    keyFile: join(directory, 'server.key'),
  };
}
