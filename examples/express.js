// Serves an Express application over HTTP/3, and over TCP for clients that have yet to learn of it.
// Usage: node examples/express.js [PORT]
import { createCertificate } from 'mpquic';
import { createServer } from 'mpquic/http3';
import { app } from './express-app.js';

const { cert, key, pin } = await createCertificate();
const server = createServer({ cert, key, tcp: true }, app);
await server.listen(Number(process.argv[2] ?? 4433), '127.0.0.1');
console.log(`mpquic get https://127.0.0.1:${server.address().port}/hello/world --pin ${pin} -o -`);

process.once('SIGTERM', () => server.close());
