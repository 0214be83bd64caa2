// Datagrams may be lost, so the client repeats its message until an echo comes.
import { once } from 'node:events';
import { connect, createCertificate, listen } from 'mpquic';

const { cert, key, pin } = await createCertificate();
const server = await listen({ host: '127.0.0.1', cert, key, alpn: 'ticks' });
server.on('connection', (connection) => connection.on('datagram', (data) => connection.sendDatagram(data)));

const connection = await connect({ host: '127.0.0.1', port: server.address().port, alpn: 'ticks', pin });
const timer = setInterval(() => connection.sendDatagram(Buffer.from('tick'), { redundant: true }), 20);
const [data] = await once(connection, 'datagram');
clearInterval(timer);
console.log(`echoed: ${data} (a datagram can hold ${connection.maxDatagramBytes} bytes)`);

await connection.close();
await server.close();
