/** The `channels` section of the configuration file. */
import { parseGroupUrl } from '../protocol/group.js';
import { loginOf, parseUrl } from '../protocol/rtsp/url.js';
import type { Value } from './document.js';
import type { Channel } from './settings.js';
import { parseName, parseSwitch } from './values.js';

function parseSource(text: string): string {
  if (/[^!-~]/.test(text)) throw new Error('Write a space or any other special character in a URL as %20 and so on.');
  if (!parseGroupUrl(text) && parseUrl(text)?.scheme !== 'rtsp')
    throw new Error('Give a URL such as rtsp://192.0.2.10/news or rtp://239.1.1.1:5000.');
  if (parseUrl(text) && loginOf(text))
    throw new Error(
      "Everyone who reads the playlist would see this password. On a proxy, put it in the origin's rule. On a gateway, each viewer must give it.",
    );
  return text;
}

export function readChannels(list: Value | undefined): Channel[] {
  return (list?.list() ?? []).map((item) => {
    const fields = item.fields(['name', 'source', 'group', 'logo', 'guideId', 'favourite']);
    if (!fields.name || !fields.source) throw item.error('Give the name and the source of this channel.');
    const source = fields.source.as(parseSource);
    const favourite = fields.favourite?.as(parseSwitch) ? parseGroupUrl(source) : false;
    if (favourite === undefined) throw item.error('Only a multicast channel can be a favourite.');
    return {
      name: fields.name.as(parseName),
      source,
      group: fields.group?.as(String),
      logo: fields.logo?.as(String),
      guideId: fields.guideId?.as(String),
      favourite: favourite || undefined,
    };
  });
}
