/** A copy to keep for as long as a connection lasts. One from Node's shared pool would pin a whole slab of it. */
export function ownCopy(bytes: Uint8Array): Buffer {
  const copy = Buffer.alloc(bytes.length);
  copy.set(bytes);
  return copy;
}
