import type { Credentials } from '../rtsp/credentials.js';

/** A datagram with its sequence number already given, so that what happens to it shows as it would on a network. */
export interface Datagram {
  track: number;
  atSeconds: number;
  bytes: Buffer;
}

/** Rewrites what one PLAY sends. Datagrams leave in the order returned, none before its time. */
export type Damage = (datagrams: Datagram[]) => Datagram[];

/** How the scripted origin misbehaves. A change holds from the next request on. */
export interface Faults {
  damage?: Damage;
  /** What becomes of a PLAY from anywhere but the start: 457, or 200 and the title from its start. */
  seek?: 'refuse' | 'ignore' | 'ignore-and-claim';
  /** When a stream gets this far, every session and connection is lost. It happens once. */
  crashAtSeconds?: number;
  /** After that crash, the origin stops listening. */
  stayDown?: boolean;
  /** Asks for Basic credentials at PLAY, and not before. */
  challengeAtPlay?: Credentials;
  /** Further sessions are refused with 453, as by a recorder. */
  maxSessions?: number;
  answerDelaySeconds?: number;
}

/** Loses the first track's first datagram from this time on. */
export function dropAt(seconds: number): Damage {
  return (datagrams) => {
    const lost = datagrams.find(({ track, atSeconds }) => track === 0 && atSeconds >= seconds);
    return datagrams.filter((datagram) => datagram !== lost);
  };
}

export function duplicateEvery(period: number): Damage {
  return (datagrams) => datagrams.flatMap((each, index) => (index % period === period - 1 ? [each, each] : [each]));
}

/** Holds back every so-many-th datagram until the next of its track has gone. */
export function reorderEvery(period: number): Damage {
  return (datagrams) => {
    const sent = [...datagrams];
    for (let index = period; index < sent.length - period; index += period) {
      const overtaker = sent.findIndex(({ track }, at) => at > index && track === sent[index]?.track);
      if (overtaker > 0) sent.splice(overtaker, 0, ...sent.splice(index, 1));
    }
    return sent;
  };
}
