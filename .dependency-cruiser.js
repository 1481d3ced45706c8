/** The rules for imports in src/. To check them alone, run `npx depcruise src`. */

/** The folders of src/, top first. A folder may import only from the rows below its own. */
const LAYERS = [
  ['cli'],
  ['tools'],
  ['daemon'],
  ['admin'],
  ['cluster', 'http'],
  ['rtsp', 'dsmcc'],
  ['multicast'],
  ['playback'],
  ['cache'],
  ['intercept'],
  ['dataplane'],
  ['config'],
  ['telemetry'],
  ['protocol'],
  ['base'],
];

const inFolders = (folders) => `^src/(${folders.join('|')})/`;

// Each rule lists what is allowed, so a folder that is missing from LAYERS cannot be imported at all.
const layerRules = LAYERS.flatMap((row, index) =>
  row.map((folder) => ({
    name: `${folder}-imports-only-lower-layers`,
    from: { path: inFolders([folder]) },
    to: { path: '^src/', pathNot: inFolders([folder, ...LAYERS.slice(index + 1).flat()]) },
  })),
);

const rules = [
  ...layerRules,
  { name: 'folder-is-not-a-layer', from: { path: '^src/', pathNot: inFolders(LAYERS.flat()) }, to: { path: '^src/' } },
  { name: 'no-cycles', from: {}, to: { circular: true } },
  { name: 'only-cli-parses-arguments', from: { pathNot: inFolders(['cli']) }, to: { path: 'node_modules/commander/' } },
  // An import that is not resolved would escape the rules above.
  { name: 'no-unresolved-imports', from: {}, to: { path: '^\\.', couldNotResolve: true } },
];

export default {
  forbidden: rules.map((rule) => ({ ...rule, severity: 'error' })),
  options: {
    // Imports of types count like any others.
    tsPreCompilationDeps: true,
    doNotFollow: { path: 'node_modules' },
  },
};
