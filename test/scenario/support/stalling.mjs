// Loaded into a daemon, this stalls it after each answer to SETUP, as a busy machine now and then does.
import { Socket } from 'node:net';

const { write } = Socket.prototype;
Socket.prototype.write = function (bytes, ...rest) {
  const result = write.call(this, bytes, ...rest);
  if (String(bytes).includes('server_port')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
  return result;
};
