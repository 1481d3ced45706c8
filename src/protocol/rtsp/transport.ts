import { parseParameter, parseUnsigned, splitUnquoted } from '../text.js';

export const MAX_TRANSPORT_OFFERS = 32;
export const MAX_TRANSPORT_PARAMETERS = 64;
const MAX_PORT = 0xffff;
const MAX_CHANNEL = 0xff;

/** Two ports or two channels. Set-top boxes may name only the first. */
export interface Pair {
  readonly rtp: number;
  readonly rtcp?: number;
}

/** One offer of a Transport header. A parameter that is absent, empty or unreadable is undefined. */
export interface Transport {
  /** In upper case, without the lower transport: `RTP/AVP`, `MP2T/RTP`, `RAW/RAW`. */
  readonly profile: string;
  /** `bare` is MPEG-TS with no RTP header. Encrypted RTP is `unknown`. */
  readonly framing: 'rtp' | 'bare' | 'unknown';
  readonly lower: 'udp' | 'tcp';
  readonly multicast: boolean;
  readonly clientPort: Pair | undefined;
  readonly serverPort: Pair | undefined;
  readonly interleaved: Pair | undefined;
  /** An address or a host name. */
  readonly source: string | undefined;
  readonly destination: string | undefined;
  /** ZTE's word for where the viewer is. */
  readonly clientAddress: string | undefined;
  readonly ssrc: number | undefined;
  readonly mode: 'play' | 'record';
  /** The protocol and then each parameter, as written. */
  readonly fields: readonly string[];
}

const FRAMINGS = new Map<string, Transport['framing']>([
  ['RTP/AVP', 'rtp'],
  ['RTP/AVPF', 'rtp'],
  ['MP2T/RTP', 'rtp'],
  ['MP2T', 'bare'],
  ['MP2T/H2221', 'bare'],
  ['RAW/RAW', 'bare'],
]);

function parsePair(text: string | undefined, min: number, max: number): Pair | undefined {
  const [rtp, rtcp] = (text ?? '').split(/[-/]/, 2).map((part) => parseUnsigned(part.trim(), max));
  if (rtp === undefined || rtp < min) return undefined;
  return rtcp === undefined || rtcp < min ? { rtp } : { rtp, rtcp };
}

function parseSsrc(text = ''): number | undefined {
  return /^(0x)?[\da-f]{1,8}$/i.test(text) ? parseInt(text, 16) : undefined;
}

function fromFields(fields: readonly string[]): Transport {
  const protocol = (fields[0] ?? '').toUpperCase();
  const profile = protocol.replace(/\/(UDP|TCP)$/, '');
  const parameters = new Map(fields.slice(1).map(parseParameter));
  const host = (name: string): string | undefined => (parameters.get(name) === '' ? undefined : parameters.get(name));
  const interleaved = parsePair(parameters.get('interleaved'), 0, MAX_CHANNEL);
  const clientPort = parsePair(parameters.get('client_port'), 1, MAX_PORT);
  // Some servers answer a TCP offer with plain RTP/AVP and the channels.
  const impliesTcp = protocol === profile && interleaved !== undefined && clientPort === undefined;
  return {
    profile,
    framing: FRAMINGS.get(profile) ?? 'unknown',
    lower: protocol.endsWith('/TCP') || impliesTcp ? 'tcp' : 'udp',
    // RFC 2326 makes multicast the default, but those who name neither mean unicast.
    multicast: parameters.has('multicast'),
    clientPort,
    serverPort: parsePair(parameters.get('server_port'), 1, MAX_PORT),
    interleaved,
    source: host('source'),
    destination: host('destination'),
    clientAddress: host('client_address'),
    ssrc: parseSsrc(parameters.get('ssrc')),
    mode: /record|receive/i.test(parameters.get('mode') ?? '') ? 'record' : 'play',
    fields,
  };
}

/** The offers in order of preference. There are none if the header is absent or past a limit. */
export function parseTransports(header: string | undefined): Transport[] {
  const offers = splitUnquoted(header ?? '', ',').map((offer) => splitUnquoted(offer, ';'));
  if (offers.length > MAX_TRANSPORT_OFFERS) return [];
  if (offers.some((fields) => fields.length - 1 > MAX_TRANSPORT_PARAMETERS)) return [];
  return offers.filter((fields) => fields.length > 0).map(fromFields);
}

export function formatTransports(...offers: readonly Transport[]): string {
  return offers.map((offer) => offer.fields.join(';')).join(',');
}

/** Parameters to set. One that is present but undefined is removed. */
export type TransportChanges = Partial<Pick<Transport, keyof typeof PARAMETER_NAMES>>;

const PARAMETER_NAMES = {
  destination: 'destination',
  source: 'source',
  clientAddress: 'client_address',
  clientPort: 'client_port',
  serverPort: 'server_port',
  interleaved: 'interleaved',
  ssrc: 'ssrc',
} as const;

function formatValue(value: Pair | string | number, previousField = ''): string {
  if (typeof value === 'number') return value.toString(16).toUpperCase().padStart(8, '0');
  if (typeof value === 'string') {
    if (!/^[\w.:[\]-]+$/.test(value)) throw new TypeError('a transport address holds a forbidden character');
    return value;
  }
  return value.rtcp === undefined
    ? `${value.rtp}`
    : `${value.rtp}${previousField.includes('/') ? '/' : '-'}${value.rtcp}`;
}

/** Changes some parameters in place, and keeps the others, known or not, as they were written. */
export function changeTransport(transport: Transport, changes: TransportChanges): Transport {
  let fields = transport.fields;
  for (const key of Object.keys(changes) as (keyof TransportChanges)[]) {
    const name = PARAMETER_NAMES[key];
    const value = changes[key];
    const matches = (field: string, index: number): boolean => index > 0 && parseParameter(field)[0] === name;
    const place = fields.findIndex(matches);
    const added = value === undefined ? [] : [`${name}=${formatValue(value, fields[place])}`];
    fields = fields.filter((field, index) => !matches(field, index));
    fields = fields.toSpliced(place < 0 ? fields.length : place, 0, ...added);
  }
  return fromFields(fields);
}

/** A unicast offer or answer, such as `buildTransport('RTP/AVP', { clientPort })`. */
export function buildTransport(protocol: string, parameters: TransportChanges): Transport {
  return changeTransport(fromFields([protocol, 'unicast']), parameters);
}
