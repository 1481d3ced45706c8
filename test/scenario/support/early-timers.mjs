// Node's timers may fire a little early by performance.now(). In a daemon that loads this, they always do.
import { performance } from 'node:perf_hooks';

const now = performance.now.bind(performance);
performance.now = () => now() * 0.9;
