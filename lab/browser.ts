import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { chromium, type Page } from 'playwright-core';
import type { Lab } from './lab.js';
import { run } from './program.js';

export interface Visit {
  readonly page: Page;
  /** Errors, dialogues, and requests to anywhere else. */
  readonly complaints: readonly string[];
  readonly close: () => Promise<void>;
}

/** Opens what the gateway serves on its own loopback, in the Chromium on PATH or the one that CHROMIUM names. */
export async function openPage(lab: Lab, port: number): Promise<Visit> {
  const tunnel = createServer((near) => {
    near.on('error', () => near.destroy());
    lab.network.gateway.sockets.connect('127.0.0.1', '127.0.0.1', port).then(
      (far) => near.pipe(far.on('error', () => near.destroy())).pipe(near),
      () => near.destroy(),
    );
  });
  await once(tunnel.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(tunnel.address() as AddressInfo).port}/`;
  const executablePath = process.env.CHROMIUM ?? (await run('sh', '-c', 'command -v chromium')).trim();
  const args = ['--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  const browser = await chromium.launch({ executablePath, args });
  const page = await browser.newPage({ viewport: { width: 1100, height: 800 } });
  const complaints: string[] = [];
  page.on('pageerror', ({ message }) => complaints.push(message));
  page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
  page.on('dialog', (dialog) => complaints.push(dialog.message()));
  page.on('request', (request) => request.url().startsWith(url) || complaints.push(request.url()));
  await page.goto(url);
  return { page, complaints, close: () => browser.close().then(() => void tunnel.close()) };
}
