// Opens a lab, says what it is made of, and waits to be killed.
import { Lab } from '../../../lab/lab.js';

const lab = await Lab.open();
const { program } = await lab.gstreamer({});
const { viewer, gateway, origin } = lab.network;
console.log(
  JSON.stringify({ directory: lab.directory, pids: [viewer, gateway, origin, program].map(({ pid }) => pid) }),
);
