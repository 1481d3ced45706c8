/** Makes the kernel's tables, routes and filters what they should be, changing only what is not. */
import type { Fields } from '../base/handover.js';
import { run, wasInterrupted } from './commands.js';
import { removeFilters, syncFilters } from './injector.js';
import type { Layout } from './layout.js';
import { syncRoutes } from './policy-routing.js';
import { installRules, type InterceptConfig, ownTables, removeRules, routedInterfaces, tablesOf } from './rules.js';

const MAX_REMOVALS = 5;

async function installedTables(): Promise<string[]> {
  return ownTables(await run('nft', 'list', 'tables'));
}

/** The rules go first: a packet that they divert is dropped if there is no route to deliver it. */
async function removeAll(): Promise<void> {
  try {
    await run('nft', removeRules(await installedTables()));
  } finally {
    await Promise.all([syncRoutes([], false), removeFilters()]);
  }
}

/** A second Ctrl-C reaches the tools too, since they are in the daemon's process group. */
export async function uninstall(triesLeft = MAX_REMOVALS): Promise<void> {
  await removeAll().catch((error: unknown) => {
    if (triesLeft <= 1 || !wasInterrupted(error)) throw error;
    return uninstall(triesLeft - 1);
  });
}

export class Installation {
  private script: string | undefined;
  /** The tables as nft listed them just after they were installed, without the contents of their sets. */
  private listing: string | undefined;

  save(): Fields {
    const { script, listing } = this;
    return { script, listing };
  }

  /**
   * Returns which parts were missing or wrong. It replaces whatever a killed daemon has left. Any new rules are
   * installed in one transaction with `lease`.
   */
  async sync(
    config: InterceptConfig,
    layout: Layout,
    lease = '',
  ): Promise<{ readonly rules: boolean; readonly routes: boolean }> {
    const script = installRules(config);
    const list = async (): Promise<string> =>
      (await Promise.all(tablesOf(config).map((table) => run('nft', '--terse', `list table ${table}`)))).join('');
    const [routes, intact] = await Promise.all([
      syncRoutes(routedInterfaces(config), config.ipv6),
      script === this.script &&
        list().then(
          (listing) => listing === this.listing,
          () => false,
        ),
      layout.bridge ? syncFilters([layout.bridge], layout.wans) : syncFilters([...layout.lans, ...layout.wans], []),
    ]);
    if (!intact) {
      await run('nft', removeRules(await installedTables()) + script + lease);
      [this.script, this.listing] = [script, await list()];
    }
    return { rules: !intact, routes };
  }
}
