// Serves a Hono application over HTTP/3, and over TCP for clients that have yet to learn of it.
// Usage: node examples/hono.js [PORT]
import { createCertificate } from 'mpquic';
import { createServer } from 'mpquic/http3';
import { app } from './hono-app.js';

const { cert, key, pin } = await createCertificate();
const server = createServer({ cert, key, tcp: true, fetch: app.fetch });
await server.listen(Number(process.argv[2] ?? 4433), '127.0.0.1');
console.log(`mpquic get https://127.0.0.1:${server.address().port}/hello/world --pin ${pin} -o -`);

process.once('SIGTERM', () => server.close());
