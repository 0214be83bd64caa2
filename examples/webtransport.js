// A WebTransport server that echoes, and a client that talks to it as a browser would.
// Usage: node examples/webtransport.js
import { createBrowserCertificate, createServer, WebTransport } from 'mpquic/webtransport';

const { cert, key, hash } = await createBrowserCertificate();
const server = createServer({
  cert,
  key,
  async onSession(request) {
    if (request.path !== '/echo') return request.reject(404);
    const session = request.accept();
    // A peer may abort a stream or vanish, which is no reason to stop serving.
    const echo = ({ readable, writable }) => readable.pipeTo(writable).catch(() => {});
    echo(session.datagrams);
    for await (const stream of session.incomingBidirectionalStreams) echo(stream);
    console.log('closed:', (await session.closed).reason);
  },
});
await server.listen(0, '127.0.0.1');

const transport = new WebTransport(`https://127.0.0.1:${server.address().port}/echo`, {
  serverCertificateHashes: [hash],
});
await transport.ready;

const { readable, writable } = await transport.createBidirectionalStream();
await new Blob(['hello']).stream().pipeTo(writable);
console.log('stream:', await new Response(readable).text());

await transport.datagrams.writable.getWriter().write(new TextEncoder().encode('ping'));
const { value } = await transport.datagrams.readable.getReader().read();
console.log('datagram:', new TextDecoder().decode(value));

transport.close({ reason: 'goodbye' });
await server.close();
