// Downloads /file many times at once, each on a connection of its own, and prints what became of each as JSON.
// Before that it prints "under way", when each has had data.
import { createHash } from 'node:crypto';
import { connect } from '../../dist/http3/index.js';

const [host, pin, count] = process.argv.slice(2);

async function begin() {
  const session = await connect({ host, pin, idleTimeoutMs: 4000 });
  const server = Buffer.concat(await session.request({ path: '/name' }).toArray()).toString();
  return { session, server };
}

async function download({ session, server }, onFirstData) {
  const hash = createHash('sha256');
  try {
    for await (const chunk of session.request({ path: '/file' })) {
      onFirstData();
      hash.update(chunk);
    }
    const pathBytes = session.connection.stats().paths.map(({ bytesReceived }) => bytesReceived);
    return { server, sha256: hash.digest('hex'), pathBytes };
  } catch (error) {
    return { server, error: error.code };
  } finally {
    session.destroy();
  }
}

const connections = [];
while (connections.length < Number(count)) connections.push(await begin());
const begun = new Set();
const results = connections.map((each) =>
  download(each, () => {
    if (!begun.has(each) && begun.add(each).size === connections.length) console.log('under way');
  }),
);
console.log(JSON.stringify(await Promise.all(results)));
