/** What is kept of a title beside its blocks, in RAM and on disk. This is part of both formats: see docs/storage.md. */
import { z } from 'zod';
import type { Title } from './title.js';

const seconds = z.number().optional();

const Note = z.object({
  uid: z.string().regex(/^[0-9a-f]{32}$/),
  bornMs: z.number(),
  identity: z.object({
    key: z.string(),
    url: z.string(),
    origin: z.string(),
    fingerprint: z.string(),
    formats: z.array(
      z.object({
        codec: z.enum(['unknown', 'audio', 'h264', 'h265', 'mpeg4_visual', 'mpeg2_video', 'jpeg', 'system']),
        clockRate: z.number().positive(),
        parametersInBand: z.boolean(),
      }),
    ),
    live: z.literal(false),
    durationSeconds: seconds,
    lifetimeSeconds: seconds,
    maxAgeSeconds: seconds,
    clockZeroSeconds: seconds,
    endless: z.boolean().optional(),
    description: z.string().optional(),
  }),
  bitstreams: z.array(z.number()),
  seekable: z.boolean(),
  grown: z.boolean(),
  firstStamp: z.number().optional(),
  endNotice: z.object({ method: z.string(), headers: z.record(z.string(), z.string()) }).optional(),
  silent: z.array(z.number()),
  skews: z.array(z.tuple([z.number(), z.number()])),
  layerRates: z.array(z.number()).optional(),
  requests: z.number(),
  /** Seconds since 1970. */
  usedAt: z.number(),
});

export type Note = z.infer<typeof Note>;

export function formatNote(title: Title, { requests, usedAt }: Pick<Note, 'requests' | 'usedAt'>): string {
  const { uid, bornMs, identity, seekable, grown, firstStamp, endNotice, layerRates } = title;
  const bitstreams = title.tracks.map(({ bitstream }) => bitstream);
  const lessons = {
    seekable,
    grown,
    firstStamp,
    endNotice,
    layerRates,
    silent: [...title.silent],
    skews: [...title.skews],
  };
  const note = { uid, bornMs, identity, bitstreams, ...lessons, requests, usedAt: Math.floor(usedAt) };
  return JSON.stringify(note, (_, value: unknown) => (value === Infinity ? undefined : value));
}

export function parseNote(text: string): Note | undefined {
  try {
    return Note.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}
