// What udpxy does: passes one group's packets on to viewers on HTTP as they come, and keeps nothing.
import { createSocket } from 'node:dgram';
import { createServer, type ServerResponse } from 'node:http';

const RTP_HEADER_BYTES = 12;

const [group = '', groupPort, localAddress, httpPort] = process.argv.slice(2);
const viewers = new Set<ServerResponse>();
const socket = createSocket({ type: 'udp4', reuseAddr: true }, (packet) => {
  for (const viewer of viewers) viewer.write(packet.subarray(RTP_HEADER_BYTES));
});
socket.bind(Number(groupPort), group, () => socket.addMembership(group, localAddress));

createServer((_, response) => {
  viewers.add(response.on('close', () => viewers.delete(response)));
}).listen(Number(httpPort), () => console.log('listening'));
