/** What peers say to each other: RTSP requests with JSON bodies, and then media as interleaved frames. */
import { z } from 'zod';
import { type Message, Request, type Response } from '../protocol/rtsp/message.js';
import type { Scope } from '../base/scope.js';
import type { SocketWire } from '../dataplane/socket-wire.js';
import { FramingError } from '../protocol/rtsp/framer.js';

const KEEP_ALIVE_MS = 10_000;

const RequestedTitle = z.object({
  key: z.string(),
  fingerprint: z.string(),
  tracks: z.array(z.int().min(0)).min(1).max(32),
  from: z.number().min(0),
});

/** The body of GET_PARAMETER. It asks what a peer holds of a title near the position `from`. */
export const Inquiry = RequestedTitle;
const Layers = z.int().min(1).max(8).optional();
/**
 * A held stretch. It is `growing` while an origin sends what follows it. `layers` is set if upper layers are missing.
 */
const Stretch = z.object({
  from: z.number(),
  to: z.number(),
  first: z.boolean(),
  last: z.boolean(),
  growing: z.boolean(),
  layers: Layers,
});
export type Stretch = z.infer<typeof Stretch>;
/**
 * The answer to an inquiry. `rates[n]` is the rate of the lowest n + 1 layers together. There is only one rate if the
 * title cannot be thinned, or if too little is held to measure its layers.
 */
export const Holding = z.object({
  stretches: z.array(Stretch),
  rates: z.array(z.number().min(0)).min(1).max(8),
  /** The answering node has verified the title. */
  verified: z.boolean().optional(),
});
export type Holding = z.infer<typeof Holding>;

/** The body of PLAY. Each track is sent on the interleaved channel whose number is its index in `tracks`. */
export const Order = RequestedTitle.extend({ seconds: z.number().positive(), layers: Layers, prefetch: z.boolean() });
export type Order = z.infer<typeof Order>;
export const Dispatch = z.object({
  start: z.number(),
  first: z.boolean(),
  timestamps: z.array(z.number()),
  note: z.string(),
  /** The media is sent as fast as the link takes it, so its rate measures the link. */
  flatOut: z.boolean(),
});
/**
 * The body of the lender's ANNOUNCE: the title has `ended`, its copy has a hole (`stalled`), or the order's end is
 * `reached`.
 */
export const Ending = z.object({ ending: z.enum(['ended', 'stalled', 'reached']) });

/** The body of SET_PARAMETER. It tells a peer to expect a redirected viewer, or to warm a title. */
export const PeerRequest = z.union([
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
export class PeerConnection {
  readonly scope: Scope;
  onRequest: ((request: Request) => void) | undefined;
  onClose: (() => void) | undefined;
  private readonly waiting = new Map<number | undefined, (response: Response) => void>();
  private lastCseq = 0;

  constructor(
    parent: Scope,
    readonly wire: SocketWire,
  ) {
    this.scope = parent.child();
    wire.socket.setKeepAlive(true, KEEP_ALIVE_MS);
    wire.listener = {
      onData: (chunk) => this.scope.guard(() => this.read(chunk)),
      onEnd: () => this.close(),
      onClose: () => this.close(),
    };
    this.scope.own(() => {
      wire.destroy();
      wire.socket.destroy();
      this.onClose?.();
    });
  }

  get open(): boolean {
    return !this.scope.closed;
  }

  /** Sends a request. If no answer comes in time, it closes the connection and returns undefined. */
  async ask(method: string, body: object, deadlineMs: number): Promise<Response | undefined> {
    const cseq = this.tell(method, body);
    const response = await this.scope.within(
      deadlineMs,
      new Promise<Response>((resolve) => this.waiting.set(cseq, resolve)),
    );
    this.waiting.delete(cseq);
    if (!response) this.close();
    return response;
  }

  tell(method: string, body: object): number {
    this.wire.write(withJson(Request.build(method, '*', { CSeq: ++this.lastCseq }), body).toBuffer());
    return this.lastCseq;
  }

  close(): void {
    this.scope.close();
  }

  private read(chunk: Buffer): void {
    try {
      for (const item of this.wire.framer.push(chunk)) {
        if (item.kind === 'request') this.onRequest?.(item);
        else if (item.kind === 'response') this.waiting.get(item.cseq)?.(item);
      }
    } catch (error) {
      this.close();
      if (!(error instanceof FramingError)) throw error;
    }
  }
}
