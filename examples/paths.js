// Adds a backup path by hand, and goes on over it. On Linux all of 127.0.0.0/8 is local; elsewhere add 127.0.0.2 first.
import { text } from 'node:stream/consumers';
import { connect, createCertificate, listen } from 'mpquic';

const { cert, key, pin } = await createCertificate();
const server = await listen({ host: '127.0.0.1', cert, key, alpn: 'paths' });
server.on('connection', (connection) => connection.on('stream', (stream) => stream.pipe(stream)));

// Between two machines, name interfaces: `paths: [{ interface: 'wlan0' }, { interface: 'wwan0', status: 'backup' }]`.
const connection = await connect({ host: '127.0.0.1', port: server.address().port, alpn: 'paths', pin });
connection.on('path', (path) => console.log(`path ${path.id} from ${path.local} is ${path.state}`));
await connection.addPath({ localAddress: '127.0.0.2', status: 'backup' });

connection.paths[0].close();
const stream = await connection.openStream();
console.log(await text(stream.end('answered without path 0')));
console.table(connection.stats().paths, ['state', 'bytesSent', 'bytesReceived']);

await connection.close();
await server.close();
