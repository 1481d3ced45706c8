const PROBE_BYTES = 84;

/** The datagram that ZTE servers wait for before they send media through a NAT. It knows only IPv4. */
export function buildZteProbe(address: string, mediaPort: number, controlPort: number): Buffer {
  const probe = Buffer.alloc(PROBE_BYTES);
  probe.write('ZXV10STB');
  probe.writeUInt32BE(0x7fff_ffff, 8);
  probe.set(address.split('.').map(Number), 12);
  probe.writeUInt16BE(mediaPort, 16);
  probe.writeUInt16BE(controlPort, 18);
  return probe;
}
