// The connection to an origin by itself, in cases that no seed reaches because the layers above it avoid them too.
import t from 'tap';
import { Scope } from '../../src/base/scope.js';
import { Request } from '../../src/protocol/rtsp/message.js';
import { ClientConnection } from '../../src/rtsp/client/connection.js';
import { FakeClock } from './clock.js';
import { FakeNet, type FakeWire, LAN_MS } from './network.js';
import { ORIGIN, TITLE_URL } from './origin.js';

function stage() {
  const [clock, errors, farEnds] = [new FakeClock(), [] as unknown[], [] as FakeWire[]];
  const [net, scope] = [new FakeNet(clock), Scope.root(clock, (error) => errors.push(error))];
  const connect = () => {
    const [near, far] = net.pair(LAN_MS);
    farEnds.push(far);
    return { wire: near, ends: Promise.resolve(undefined) };
  };
  const connection = new ClientConnection(scope, { connect }, { origin: ORIGIN });
  const requests = [1, 2].map((CSeq) => Request.build('OPTIONS', TITLE_URL, { CSeq }));
  return { scope, connection, requests, errors, farEnds, settle: () => clock.runUntil(() => false, 100) };
}

void t.test('a connection that is released as the origin closes it is not opened again', async (t) => {
  const { scope, connection, requests, farEnds, settle } = stage();
  const leave = connection.attach({ role: 'session', onUnprompted: () => false, onClosed: () => leave() });
  const statuses: (number | undefined)[] = [];
  for (const request of requests) connection.forward(request, scope, (reply) => statuses.push(reply?.status));

  // The second request is behind an announced close, so it would be sent again on a new connection.
  farEnds[0]!.write(requests[0]!.reply(200, { Connection: 'close' }).toBuffer());
  farEnds[0]!.end();
  await settle();

  t.equal(farEnds.length, 1, 'no second connection is made');
  t.same(statuses, [200, undefined], 'and nobody is left waiting');
});

void t.test('an error in the handler of one reply is reported, and the next reply still arrives', async (t) => {
  const { scope, connection, requests, errors, farEnds, settle } = stage();
  const [fault, statuses] = [new TypeError('a fault of our own'), [] as (number | undefined)[]];
  connection.forward(requests[0]!, scope, () => {
    throw fault;
  });
  connection.forward(requests[1]!, scope, (reply) => statuses.push(reply?.status));

  farEnds[0]!.write(Buffer.concat(requests.map((request) => request.reply(200).toBuffer())));
  await settle();

  t.same(errors, [fault]);
  t.same(statuses, [200]);
  t.notOk(connection.lost, 'the origin is not blamed');
});
