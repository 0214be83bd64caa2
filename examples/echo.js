// A server that echoes every stream, and a client that uses it once.
import { text } from 'node:stream/consumers';
import { connect, createCertificate, listen } from 'mpquic';

const { cert, key, pin } = await createCertificate();
const server = await listen({ host: '127.0.0.1', cert, key, alpn: 'echo' });
server.on('connection', (connection) => connection.on('stream', (stream) => stream.pipe(stream)));

const connection = await connect({ host: '127.0.0.1', port: server.address().port, alpn: 'echo', pin });
const stream = await connection.openStream();
stream.end('hello');
console.log(await text(stream));

await connection.close();
await server.close();
