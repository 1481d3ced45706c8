/** What peers say to each other: RTSP requests with JSON bodies, and then media as interleaved frames. */
import type { Socket } from 'node:net';
import { z } from 'zod';
import { type Message, Request, type Response } from '../../protocol/rtsp/message.js';
import { Wire } from '../rtsp/wire.js';

const Wanted = z.object({
  key: z.string(),
  fingerprint: z.string(),
  tracks: z.array(z.int().min(0)).min(1).max(32),
  from: z.number().min(0),
});

/** GET_PARAMETER: what is held of a title, over the window of inquiry from `from` on. */
export const Inquiry = Wanted;
const Layers = z.int().min(1).max(8).optional();
/** `growing`: the origin is sending what comes next. `layers`: it holds only that many. */
const Stretch = z.object({
  from: z.number(),
  to: z.number(),
  first: z.boolean(),
  last: z.boolean(),
  growing: z.boolean(),
  layers: Layers,
});
export type Stretch = z.infer<typeof Stretch>;
/** `rates` are those of quality.ts. There is only one if the title cannot be thinned, or too little is held to tell. */
export const Holding = z.object({ stretches: z.array(Stretch), rates: z.array(z.number().min(0)).min(1).max(8) });
export type Holding = z.infer<typeof Holding>;

/** PLAY: each track comes on the channel of its place in `tracks`. */
export const Order = Wanted.extend({ seconds: z.number().positive(), layers: Layers, prefetch: z.boolean() });
export type Order = z.infer<typeof Order>;
export const Dispatch = z.object({
  start: z.number(),
  first: z.boolean(),
  timestamps: z.array(z.number()),
  note: z.string(),
  /** It comes as fast as the link takes it. */
  flatOut: z.boolean(),
});
/** ANNOUNCE, from the sender: the title has ended, or what it holds has, or the order has been met. */
export const Ending = z.object({ ending: z.enum(['ended', 'stalled', 'reached']) });

/** SET_PARAMETER. */
export const Favour = z.union([
  z.object({ expect: z.string() }),
  z.object({ warm: z.string(), seconds: z.number().optional() }),
]);

export function withJson<Each extends Message>(message: Each, body: object): Each {
  return message.withBody(Buffer.from(JSON.stringify(body)), 'application/json') as Each;
}

export function jsonOf<Body>(message: Message | undefined, schema: z.ZodType<Body>): Body | undefined {
  try {
    return schema.parse(JSON.parse(message?.body.toString() ?? ''));
  } catch {
    return undefined;
  }
}

/** One connection between peers. */
export class Talk {
  readonly wire: Wire;
  open = true;
  onRequest: (request: Request) => void = () => undefined;
  onClose: () => void = () => undefined;
  private readonly waiting = new Map<number | undefined, (response?: Response) => void>();
  private lastCseq = 0;

  constructor(socket: Socket) {
    this.wire = new Wire(socket.setKeepAlive(true, 10_000), {
      onData: (chunk) => this.read(chunk),
      onEnd: () => this.close(),
      onClose: () => {
        this.open = false;
        for (const settle of this.waiting.values()) settle();
        this.onClose();
      },
    });
  }

  /** Undefined if no answer comes in time, and then the connection is closed. */
  ask(method: string, body: object, patienceMs: number): Promise<Response | undefined> {
    const cseq = this.tell(method, body);
    return new Promise((resolve) => {
      const settle = (response?: Response): void => {
        clearTimeout(timer);
        this.waiting.delete(cseq);
        if (!response) this.close();
        resolve(response);
      };
      const timer = setTimeout(settle, this.open ? patienceMs : 0);
      this.waiting.set(cseq, settle);
    });
  }

  tell(method: string, body: object): number {
    this.wire.write(withJson(Request.build(method, '*', { CSeq: ++this.lastCseq }), body).toBuffer());
    return this.lastCseq;
  }

  close(): void {
    this.open = false;
    this.wire.destroy();
    this.wire.socket.destroy();
  }

  private read(chunk: Buffer): void {
    try {
      for (const item of this.wire.framer.push(chunk)) {
        if (item.kind === 'request') this.onRequest(item);
        else if (item.kind === 'response') this.waiting.get(item.cseq)?.(item);
      }
    } catch {
      this.close();
    }
  }
}
