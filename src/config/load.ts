/** Puts the defaults, the configuration file and the flags together, in that order. */
import { OperatorError } from '../base/error.js';
import { addressesOf } from './addresses.js';
import type { Rule } from './rules.js';
import type { Channel, Settings } from './settings.js';
import { readChannels } from './channels.js';
import { viewersByDescriptors } from './descriptors.js';
import { choiceOf, declarations, type Flags, type Mode, type Name, type Options } from './options.js';
import { Value } from './document.js';
import { readRules, withFlaggedOrigins } from './origins.js';

/** The self-test tries every one of them every few seconds. */
const MAX_INTERFACES = 256;

export interface Configuration {
  readonly mode: Mode;
  readonly options: Options;
  readonly settings: Settings;
}

function checkWhole(mode: Mode, options: Options, rules: readonly Rule[]): void {
  const lacks = (what: string, example: string): OperatorError =>
    new OperatorError(`the ${mode} needs ${what}.\nGive ${example}, or the same in the configuration file.`);
  if (mode === 'gateway' && (!options.lan?.length || !options.wan?.length))
    throw lacks('--lan and --wan', '--lan eth1 --wan eth0');
  if ((options.lan?.length ?? 0) + (options.wan?.length ?? 0) > MAX_INTERFACES)
    throw new OperatorError(`the gateway takes at most ${MAX_INTERFACES} interfaces in --lan and --wan together.`);
  const cluster = [options.etcd, options.peerListen, options.peerSecretFile];
  if (cluster.some(Boolean) && !cluster.every(Boolean))
    throw lacks('three settings for a cluster', '--etcd, --peer-listen and --peer-secret-file');
  if (!options.http && (options.playlist ?? options.httpCors))
    throw lacks('--http for --playlist and --http-cors', '--http 0.0.0.0:8080');
  if (mode === 'gateway') return;
  if (!options.listen && !options.tlsListen && !options.http)
    throw lacks('somewhere to listen', '--listen 0.0.0.0:8554');
  if (rules.length === 0 && !options.httpAllow?.length)
    throw lacks('an origin', '--origin rtsp://192.0.2.10/, or --http-allow 239.0.0.0/8 for multicast channels');
  if (options.tlsListen && (!options.tlsCert || !options.tlsKey))
    throw lacks('a certificate', '--tls-cert and --tls-key');
}

function settingsOf(options: Options, rules: readonly Rule[], channels: readonly Channel[]): Settings {
  const { multicast: groups, multicastTtl: hops, batch: batchSeconds } = options;
  return {
    ...choiceOf(options),
    maxAgeSeconds: options.maxAge,
    prefetchSeconds: options.prefetch,
    reconnectSeconds: options.reconnect,
    fastStartSeconds: options.fastStart,
    bareFastStartSeconds: options.bareFastStart,
    fastStartFactor: options.fastStartFactor,
    liveWindowSeconds: options.liveWindow,
    keepSeconds: options.keep,
    shareWindowSeconds: options.shareWindow,
    maxViewers: Math.min(options.maxViewers, viewersByDescriptors()),
    maxBitsPerSecond: options.maxRate ?? Infinity,
    caps: options.cap ?? [],
    backPressure: options.backPressure,
    tfrc: options.tfrc,
    tolerance: options.tolerance,
    maxRequestsPerSecond: options.maxRequests,
    idleSeconds: options.idle,
    drainSeconds: options.drain,
    broker: options.broker,
    replicateRequests: options.replicate,
    borrowSeconds: options.borrow,
    ports: options.ports,
    multicast: groups && { groups, hops, batchSeconds },
    rules,
    channels,
    warming:
      options.warmList === undefined
        ? undefined
        : { list: options.warmList, hours: options.warmHours, concurrency: options.warmConcurrency },
    joining: { interfaceName: options.multicastIn ?? options.wan?.[0], lingerSeconds: options.multicastLinger },
    http: {
      allowed: options.httpAllow ?? [],
      names: options.httpName ?? [],
      sites: options.httpCors ?? [],
      playlist:
        options.playlist === undefined ? undefined : { path: options.playlist, encoding: options.playlistEncoding },
      proxyPort: (options.listen ?? options.tlsListen)?.port,
      dashboardPort: options.dashboard?.port,
    },
  };
}

/** With no mode given, it is a proxy's configuration if it has somewhere to listen and names no LAN or WAN. */
async function read(flags: Flags, given?: Mode): Promise<Configuration> {
  const file = flags.config === undefined ? undefined : await Value.open(flags.config);
  const fields = file?.fields([...declarations().map(([name]) => name), 'origins', 'channels']) ?? {};
  const names = (...keys: Name[]): boolean => keys.some((key) => (flags[key] ?? fields[key]) !== undefined);
  const serves = flags.origin !== undefined || names('listen', 'tlsListen', 'http', 'multicastIn');
  const mode = given ?? (serves && !names('lan', 'wan') ? 'proxy' : 'gateway');
  const entries = declarations().map(([name, { parse, byDefault, only = mode, file: isFile, list }]) => {
    const field = fields[name];
    if (field && only !== mode) throw field.error(`This is for \`ramreel ${only}\` only.`);
    const written = list ? field?.list().flatMap((item) => item.as(parse)) : field?.as(parse);
    const fallback = byDefault === undefined ? undefined : parse(byDefault);
    return [name, flags[name] ?? (isFile ? field?.path() : written) ?? fallback];
  });
  const options = Object.fromEntries(entries) as Options;
  const rules = withFlaggedOrigins(readRules(fields.origins, mode), flags.origin ?? []);
  const resolve = async (rule: Rule): Promise<Rule> =>
    mode === 'gateway' && rule.url ? { ...rule, addresses: await addressesOf(rule.url.host) } : rule;
  return {
    mode,
    options,
    settings: settingsOf(options, await Promise.all(rules.map(resolve)), readChannels(fields.channels)),
  };
}

/** Throws an OperatorError that names the file, line and key at fault. */
export async function loadConfiguration(mode: Mode | undefined, flags: Flags): Promise<Configuration> {
  const configuration = await read(flags, mode);
  checkWhole(configuration.mode, configuration.options, configuration.settings.rules);
  return configuration;
}

/** The settings of a gateway or of a proxy, even if they are not enough to start either. */
export async function loadSettings(flags: Flags): Promise<Settings> {
  return (await read(flags)).settings;
}
