// Runs in the browser, as the script of the page that chromium.test.ts serves.
/* global WebTransport, WebTransportError */
const encode = (text) => new TextEncoder().encode(text);
const readText = (readable) => new Response(readable).text();
const next = async (readable) => (await readable.getReader().read()).value;
const describe = ({ name, source, streamErrorCode }) => ({ name, source, streamErrorCode });

async function send(writable, bytes) {
  const writer = writable.getWriter();
  await writer.write(bytes);
  await writer.close();
}

async function open(url, hash, options) {
  const serverCertificateHashes = [{ algorithm: 'sha-256', value: Uint8Array.from(hash) }];
  const transport = new WebTransport(url, { serverCertificateHashes, ...options });
  transport.closed.catch(() => undefined);
  await transport.ready;
  return transport;
}

async function echo(transport, text) {
  const { readable, writable } = await transport.createBidirectionalStream();
  const [answer] = await Promise.all([readText(readable), send(writable, encode(text))]);
  return answer;
}

globalThis.scenes = {
  async echo(url, hash) {
    const transport = await open(url, hash, { protocols: ['old', 'chat'] });
    const large = '0123456789'.repeat(300_000);
    const result = { protocol: transport.protocol, largeIsIntact: (await echo(transport, large)) === large, echoed: 0 };
    for (let count = 0; count < 300; count++)
      result.echoed += Number((await echo(transport, `${count}`)) === `${count}`);

    await send(await transport.createUnidirectionalStream(), encode('one way'));
    result.unidirectional = await readText(await next(transport.incomingUnidirectionalStreams));
    const greeting = await next(transport.incomingBidirectionalStreams);
    result.greeting = await readText(greeting.readable);

    const writer = transport.datagrams.writable.getWriter();
    for (let count = 0; count < 5; count++) await writer.write(encode('ping'));
    result.datagram = new TextDecoder().decode(await next(transport.datagrams.readable));
    transport.close({ closeCode: 4_000_000_000, reason: 'adiós' });
    return result;
  },

  async errors(url, hash) {
    const transport = await open(url, hash);
    const { readable, writable } = await transport.createBidirectionalStream();
    const [reader, writer] = [readable.getReader(), writable.getWriter()];
    await writer.write(encode('x'));
    await reader.read();
    // Chromium has had both forms of this constructor.
    const reason = new WebTransportError(
      ...(WebTransportError.length > 1 ? ['', { streamErrorCode: 200 }] : [{ streamErrorCode: 200 }]),
    );
    await writer.abort(reason);
    const reset = await reader.read().catch(describe);
    await transport.datagrams.writable.getWriter().write(encode('done'));
    return { reset, closed: await transport.closed };
  },

  refused: (url, hash) => open(url, hash).catch(describe),
};
