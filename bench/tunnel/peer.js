// The targets and the probes of measure.py, all on loopback. Each probe prints one line of JSON.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const HOST = '127.0.0.1';
const DATAGRAM_BYTES = 200;
const INTERVAL_MS = 10;

const roles = {
  /** A file over HTTP, and echoes over TCP and UDP. `/arrivals` lists the numbers of the datagrams that have come. */
  async targets(httpPort, echoPort, file) {
    const body = readFileSync(file);
    const arrivals = [];
    const udp = createSocket('udp4').on('message', (datagram, from) => {
      arrivals.push(datagram.readUInt32BE());
      udp.send(datagram, from.port, from.address);
    });
    const servers = [
      createHttpServer(({ url }, res) => res.end(url === '/arrivals' ? JSON.stringify(arrivals) : body)).listen(
        httpPort,
        HOST,
      ),
      createServer({ noDelay: true }, (socket) => socket.on('error', () => undefined).pipe(socket)).listen(
        echoPort,
        HOST,
      ),
      udp.bind(echoPort, HOST),
    ];
    await Promise.all(servers.map((server) => once(server, 'listening')));
    console.log('ready');
  },

  /** Sends 100 datagrams a second, and counts each direction's losses and repeats. */
  async count(echoPort, httpPort, total) {
    const echoes = [];
    const udp = createSocket('udp4').on('message', (datagram) => echoes.push(datagram.readUInt32BE()));
    const startMs = performance.now();
    for (let number = 0; number < total; number++) {
      await sleep(Math.max(0, startMs + number * INTERVAL_MS - performance.now()));
      const datagram = Buffer.alloc(DATAGRAM_BYTES);
      datagram.writeUInt32BE(number);
      udp.send(datagram, echoPort, HOST);
    }
    await sleep(500);
    const arrivals = await (await fetch(`http://${HOST}:${httpPort}/arrivals`)).json();
    const [there, back] = [arrivals, echoes].map((numbers) => new Set(numbers).size);
    const percent = (share) => Number((100 * share).toFixed(3));
    const twice = arrivals.length - there + echoes.length - back;
    report({ upLostPercent: percent(1 - there / total), downLostPercent: percent(1 - back / there), twice });
  },

  /** The round-trip times of small messages, over TCP and UDP side by side. */
  async ping(echoPort, total) {
    const tcp = connect({ host: HOST, port: echoPort, noDelay: true });
    const udp = createSocket('udp4');
    const measure = async (name, socket, event, send) => {
      const times = [];
      for (let count = 0; count <= total; count++) {
        const sentMs = performance.now();
        send(Buffer.alloc(40));
        const answer = await once(socket, event, { signal: AbortSignal.timeout(500) }).catch(() => undefined);
        // The first opens the flow.
        if (count > 0) times.push(answer ? Math.round(performance.now() - sentMs) : 500);
        await sleep(2 * INTERVAL_MS);
      }
      times.sort((a, b) => a - b);
      return { [`${name}MedianMs`]: times[total >> 1], [`${name}P95Ms`]: times[Math.floor(0.95 * total)] };
    };
    const results = await Promise.all([
      measure('tcp', tcp, 'data', (data) => tcp.write(data)),
      measure('udp', udp, 'message', (data) => udp.send(data, echoPort, HOST)),
    ]);
    report(Object.assign(...results));
  },
};

function report(figures) {
  process.stdout.write(`${JSON.stringify(figures)}\n`, () => process.exit());
}

const [role, ...values] = process.argv.slice(2);
await roles[role](...values.map((value) => (/^\d+$/.test(value) ? Number(value) : value)));
