import { loadAddon } from './addon.js';

export type Container = 'transport' | 'program';

export interface AccessPoint {
  /** Where a decoder can start. */
  byte: number;
  /** The datagram that proves it, which may come after the one that holds `byte`. */
  datagram: number;
  /** The key picture's time, unbroken by wraps and discontinuities. */
  ticks: number;
  /** The same as the stream stamps it, in 33 bits. */
  pts: number;
}

export interface Survey {
  /** When each datagram is due. Never decreases. */
  sendTicks: Float64Array;
  points: AccessPoint[];
}

/** Makes one series of key pictures, which decodes in any order. */
export interface KeyPictureCutter {
  /** The picture at an access point, as a stream whose clock reads `clock`. Empty if there is no whole picture. */
  cut(byte: number, clock: number): Buffer;
}

/** Reads Transport and Program Streams from open files. Every call blocks, and none closes the file. */
export interface Surveyor {
  containerOf(fd: number): Container | undefined;
  surveyFile(fd: number, datagramBytes: number, datagrams: number): Survey;
  KeyPictureCutter: new (fd: number) => KeyPictureCutter;
  /** A cut picture is shown this long after its clock. */
  keyPictureDelayTicks: number;
}

export function surveyor(): Surveyor {
  return loadAddon() as Surveyor;
}
