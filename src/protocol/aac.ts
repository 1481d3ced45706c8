/** Turns the configuration of AAC in a description into the header that each frame has in a Transport Stream. */

const [SBR, PARAMETRIC_STEREO, LAST_ADTS_TYPE] = [5, 29, 4];
const [LAST_RATE_INDEX, EXPLICIT_RATE] = [12, 15];
const LAST_CHANNEL_LAYOUT = 7;
const MAX_CONFIG_BYTES = 16;

/** Returns a function that reads the next bits. Past the end it gives NaN. */
function bitsOf(bytes: Buffer): (count: number) => number {
  const digits = [...bytes.subarray(0, MAX_CONFIG_BYTES)].map((byte) => byte.toString(2).padStart(8, '0')).join('');
  let at = 0;
  return (count) => ((at += count) > digits.length ? NaN : parseInt(digits.slice(at - count, at), 2));
}

/** ISO/IEC 14496-3, section 1.6.2.1. ADTS names only the core of HE-AAC, and decoders find the rest in the frames. */
function headerFrom(read: (count: number) => number): Buffer | undefined {
  let type = read(5);
  const [rate, channels] = [read(4), read(4)];
  if (type === SBR || type === PARAMETRIC_STEREO) {
    if (read(4) === EXPLICIT_RATE) read(24);
    type = read(5);
  }
  if (!(type >= 1 && type <= LAST_ADTS_TYPE && rate <= LAST_RATE_INDEX && channels <= LAST_CHANNEL_LAYOUT))
    return undefined;
  return Buffer.from([0xff, 0xf1, ((type - 1) << 6) | (rate << 2) | (channels >> 2), channels << 6, 0, 0x1f, 0xfc]);
}

/** Takes an AudioSpecificConfig. The header's length is left at zero. Undefined if ADTS cannot describe the sound. */
export function adtsHeaderOf(config: Buffer): Buffer | undefined {
  return headerFrom(bitsOf(config));
}

/** The same for a StreamMuxConfig, which must be of version 0 with one programme of one layer (RFC 6416). */
export function adtsHeaderOfLatm(config: Buffer): Buffer | undefined {
  const read = bitsOf(config);
  const version = read(1);
  read(1 + 6);
  return version === 0 && read(4 + 3) === 0 ? headerFrom(read) : undefined;
}
