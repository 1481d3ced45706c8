// The baseline in plain JavaScript: pre-built packets, with a port and a sequence number written in, on a raw socket.
import { createRequire } from 'node:module';
import { times } from '../support/figures.js';

interface RawSocket {
  send(buffer: Buffer, offset: number, length: number, address: string, after: () => void): void;
}

const UDP = 17;
const UDP_HEADER_BYTES = 8;
const IN_FLIGHT = 64;

const [address = '', ...numbers] = process.argv.slice(2);
const [firstPort = 0, viewers = 0, datagramBytes = 0, storeBytes = 0] = numbers.map(Number);
const raw = createRequire(import.meta.url)('raw-socket') as { createSocket(options: object): RawSocket };
const socket = raw.createSocket({ protocol: UDP });
const size = UDP_HEADER_BYTES + datagramBytes;
const store = Buffer.alloc(storeBytes, 'x');
const packets = Math.floor(storeBytes / size);
let turn = 0;

function sendNext(): void {
  const [viewer, round] = [turn % viewers, Math.floor(turn++ / viewers)];
  const at = ((viewer * Math.floor(packets / viewers) + round) % packets) * size;
  store.writeUInt16BE(firstPort + viewer, at + 2);
  store.writeUInt32BE(size << 16, at + 4);
  store.writeUInt16BE(round & 0xffff, at + UDP_HEADER_BYTES + 2);
  socket.send(store, at, size, address, sendNext);
}

times(IN_FLIGHT, sendNext);
console.log('sending');
