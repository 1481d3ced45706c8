// Loaded into a daemon and so into its successors, this makes a successor fail at the step that a file names. Each
// message that it sends or receives is two steps: the moment before, and the moment after.
import process from 'node:process';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';

if (process.env.RAMREEL_HANDOVER) {
  const { step, how } = JSON.parse(readFileSync(process.env.FAILURE_FILE, 'utf8'));
  const require = createRequire(import.meta.url);
  const path = require.resolve('../../../build/Release/ramreel.node');
  const addon = require(path);
  let steps = 0;
  const pass = (parcel) => {
    if (steps++ !== step) return parcel;
    if (how === 'garble') return { ...parcel, bytes: parcel.bytes.subarray(0, -3) };
    return process.kill(process.pid, how);
  };
  const watched = (name) => ({ value: (...words) => (pass(), pass(addon[name](...words))) });
  require.cache[path].exports = Object.create(addon, {
    sendParcel: watched('sendParcel'),
    receiveParcel: watched('receiveParcel'),
  });
}
