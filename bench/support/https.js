// What a Node program gets today. Usage: https.js serve PORT CERT KEY FILE, or https.js get URL CERT
import { createReadStream, readFileSync } from 'node:fs';
import { createServer, get } from 'node:https';

const [command, where, cert, key, file] = process.argv.slice(2);

if (command === 'serve') {
  const send = (_, response) => createReadStream(file, { highWaterMark: 1 << 20 }).pipe(response);
  createServer({ cert: readFileSync(cert), key: readFileSync(key) }, send).listen(Number(where), '127.0.0.1');
} else {
  get(where, { ca: readFileSync(cert), agent: false }, (response) => response.resume());
}
