import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { baseUrl, findByUrl, joinControl, redactUrl, titleKey } from '../../src/protocol/rtsp/url.js';

const seeded = { seed: 3986, numRuns: 500 };

t.test('spellings of one title share a key, and other titles do not', async (t) => {
  const cases: [string, string?][] = [
    ['RTSP://ann:p@ss@VOD.example:554/Film/', 'rtsp://vod.example/Film'],
    ['rtsp://h', 'rtsp://h/'],
    ['rtsp://[2001:DB8::1]:8554/a', 'rtsp://[2001:db8::1]:8554/a'],
    ['rtsp://h/a/../b%2Fc?z=1&a=2/', 'rtsp://h/a/../b%2Fc?z=1&a=2/'],
    ['*'],
    ['http://h/a'],
    ['rtsp://h:65536/a'],
  ];
  for (const [url, key] of cases) t.equal(titleKey(url), key, url);
  t.equal(titleKey('rtsp://h/ch7?AuthInfo=X?playseek=1-2', ['AuthInfo']), 'rtsp://h/ch7?playseek=1-2');
  t.equal(titleKey('rtsp://h/ch7?sid=1&tvdr=3&sig=2', ['sid', 'sig']), 'rtsp://h/ch7?tvdr=3');
});

t.test('a track URL is joined as text', async (t) => {
  const request = 'rtsp://cam:554/ask';
  const cases: [string | undefined, string | undefined, string | undefined, string][] = [
    ['rtsp://nvr/p?ch=2/', '*', 't1', 'rtsp://nvr/p?ch=2/t1'],
    ['rtsp://cam/main', undefined, '/t1', 'rtsp://cam/main/t1'],
    ['192.0.2.5:554/main/', undefined, 't1', 'rtsp://192.0.2.5:554/main/t1'],
    ['/main/', undefined, 't1', 'rtsp://cam:554/main/t1'],
    ['rtsp://cam/main/', 'rtsp://cam/real/', 't1', 'rtsp://cam/real/t1'],
    [undefined, undefined, 'rtsp://other/t1', 'rtsp://other/t1'],
    [undefined, undefined, '?track=1', `${request}?track=1`],
    [undefined, undefined, undefined, request],
  ];
  for (const [contentBase, session, control, url] of cases) {
    t.equal(joinControl(baseUrl(request, contentBase, session), control), url);
  }
});

t.test('a URL finds its track, or none if that is in doubt', async (t) => {
  const find = (url: string) => findByUrl(['rtsp://h/a/v/1', 'rtsp://h/a/s/1', 'rtsp://h/a?k=1/t3'], url, String);
  t.equal(find('rtsp://10.0.0.1:554/a/s/1/'), 'rtsp://h/a/s/1');
  t.equal(find('v/1'), 'rtsp://h/a/v/1');
  t.equal(find('rtsp://h/a/t3'), 'rtsp://h/a?k=1/t3');
  t.equal(find('1'), undefined);
  t.equal(find('rtsp://h/a'), undefined);
});

t.test('redaction keeps what names the video', async (t) => {
  const cases = [
    ['rtsp://ann:p/w@d@h/film/stream=0', 'rtsp://***@h/film/stream=0'],
    ['rtsp://ann:pw@h/film?token=a@b', 'rtsp://***'],
    ['rtsp://rtsp://ann:pw@h/film', 'rtsp://***@h/film'],
    ['rtsp://ann:/pw@h/film', 'rtsp://***@h/film'],
    ['rtsp://ann:pw%40h/film', 'rtsp://***@h/film'],
    ['rtsp://h:554/film@2x', 'rtsp://h:554/film@2x'],
    ['rtsp://h/c?Auth=X?playseek=1-2&bare&YQ==', 'rtsp://h/c?Auth=***?playseek=1-2&***&***'],
    ['rtsp://h/user=ann&password=pw&channel=1', 'rtsp://h/user=***&password=***&channel=1'],
    ['rtsp://h/channel=1_password=pw', 'rtsp://h/channel=***'],
    ['rtsp://h/\x1b[2J\n\x9b\u202e', 'rtsp://h/\\x1b[2J\\x0a\\x9b\\u202e'],
  ];
  for (const [url, shown] of cases) t.equal(redactUrl(url), shown);
  t.ok(redactUrl(`rtsp://h/${'a'.repeat(9000)}`).length < 600);
});

t.test('redaction lets through no password, token or control character', async () => {
  const noise = fc.string({ unit: fc.constantFrom(...'a1:@/=;%#\n\x1b\xff'), maxLength: 8 });
  fc.assert(
    fc.property(noise, noise, noise, (password, path, token) => {
      const shown = redactUrl(`rtsp://ann:SECRET${password}SECRET@h/${path}?token=SECRET${token}SECRET`);
      assert.doesNotMatch(shown, /SECRET|[^ -~]/);
    }),
    seeded,
  );
});
