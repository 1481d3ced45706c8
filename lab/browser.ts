import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { chromium, type Page } from 'playwright-core';
import type { Lab } from './lab.js';
import { run } from './program.js';

export interface Visit {
  readonly page: Page;
  /** Errors, dialogues, and requests to anywhere else. */
  readonly complaints: readonly string[];
  readonly close: () => Promise<void>;
}

function tunnelTo(lab: Lab, port: number): Server {
  return createServer((near) => {
    near.on('error', () => near.destroy());
    lab.network.gateway.sockets.connect('127.0.0.1', '127.0.0.1', port).then(
      (far) => near.pipe(far.on('error', () => near.destroy())).pipe(near),
      () => near.destroy(),
    );
  });
}

/** Opens what the gateway serves on its own loopback, in the Chromium on PATH or the one that CHROMIUM names. */
export async function openPage(
  lab: Lab,
  port: number,
  otherPorts: readonly number[] = [],
  token?: string,
): Promise<Visit> {
  const ports = [port, ...otherPorts];
  const tunnels = ports.map((each) => tunnelTo(lab, each).listen(0, '127.0.0.1'));
  await Promise.all(tunnels.map((tunnel) => once(tunnel, 'listening')));
  // The browser knows each port by the gateway's number for it, as the daemon's checks of a page's origin expect.
  const routes = tunnels.map(
    (tunnel, at) => `MAP localhost:${ports[at]} 127.0.0.1:${(tunnel.address() as AddressInfo).port}`,
  );
  const isOwn = (url: string): boolean =>
    ports.some((each) => url.replace(/^blob:/, '').startsWith(`http://localhost:${each}/`));
  const executablePath = process.env.CHROMIUM ?? (await run('sh', '-c', 'command -v chromium')).trim();
  const args = ['--disable-gpu', '--disable-quic', `--host-resolver-rules=${routes.join()},MAP * ~NOTFOUND`];
  const browser = await chromium.launch({ executablePath, args });
  const httpCredentials = token === undefined ? undefined : { username: 'operator', password: token };
  const page = await browser.newPage({ viewport: { width: 1100, height: 800 }, httpCredentials });
  const complaints: string[] = [];
  page.on('pageerror', ({ message }) => complaints.push(message));
  page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
  page.on('dialog', (dialog) => complaints.push(dialog.message()));
  page.on('request', (request) => isOwn(request.url()) || complaints.push(request.url()));
  await page.goto(`http://localhost:${port}/`);
  return { page, complaints, close: () => browser.close().then(() => tunnels.forEach((tunnel) => tunnel.close())) };
}
