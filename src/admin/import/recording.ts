/**
 * One play from a capture, as `POST /v1/import` takes it: a line of JSON, and then its packets as interleaved frames.
 */
import { z } from 'zod';

const origin = z.object({ address: z.string(), port: z.number() });

export const Recording = z.discriminatedUnion('protocol', [
  z.object({
    protocol: z.literal('rtsp'),
    origin,
    /** DESCRIBE, its answer, PLAY and its answer, as they were on the wire, in base64. */
    messages: z.array(z.string()).length(4),
    /** By channel. `ended`: the origin said goodbye, and nothing is missing before that. */
    tracks: z.array(z.object({ url: z.string(), rtp: z.boolean(), ended: z.boolean() })).max(32),
  }),
  z.object({
    protocol: z.literal('dsmcc'),
    origin,
    bitstreamId: z.number(),
    edition: z.object({ firstStamp: z.number(), fingerprint: z.string() }),
  }),
]);

export type Recording = z.infer<typeof Recording>;

export interface Imported {
  readonly title: number;
  readonly url: string;
  readonly fromSeconds: number;
  readonly toSeconds: number;
  readonly complete: boolean;
  /** How much more of the title the store holds than before. */
  readonly storedBytes: number;
}
