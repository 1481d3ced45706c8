/** Plays a title in the page, as HLS from the daemon's --http port. */
import type Hls from 'hls.js';

let hls: Hls | undefined;

/** The daemon's path for an RTSP or multicast URL. */
function pathOf(url: string): string | undefined {
  const [, scheme, rest] = /^(rtsp|rtp|udp):\/\/(.+)$/i.exec(url.trim()) ?? [];
  return scheme && `/hls/${scheme.toLowerCase()}/${rest ?? ''}`;
}

export function stop(video: HTMLVideoElement): void {
  hls?.destroy();
  hls = undefined;
  video.removeAttribute('src');
  video.hidden = true;
}

/** `tell` is given a sentence if the title cannot be played. */
export async function play(
  video: HTMLVideoElement,
  url: string,
  port: number,
  tell: (text: string) => void,
): Promise<void> {
  stop(video);
  const path = pathOf(url);
  if (path === undefined) return tell('Give a URL such as rtsp://192.0.2.10/news or rtp://239.1.1.1:5000.');
  if (path.includes('***')) return tell('Parts of this URL are hidden. Write them in place of the asterisks.');
  const source = `http://${location.hostname}:${port}${path}`;
  // The daemon's own words for a refusal say more than a player's would.
  const answer = await fetch(source).catch(() => undefined);
  if (!answer) return tell(`The browser cannot reach port ${port} of this host, where --http listens.`);
  const advice =
    answer.status === 401 ? '. Write the user and password into the URL: rtsp://USER:PASSWORD@HOST/PATH' : '';
  if (!answer.ok) return tell(`${answer.status}: ${(await answer.text()).trim()}${advice}.`);

  const { default: Player } = (await import(new URL('hls.js', import.meta.url).href)) as { default: typeof Hls };
  stop(video);
  video.hidden = false;
  if (Player.isSupported()) {
    hls = new Player({ enableWorker: false, backBufferLength: 90 });
    const elsewhere = 'mpv and VLC play more kinds of video and sound from the same --http port.';
    hls.on(Player.Events.ERROR, (_, { fatal, error }) => {
      if (fatal) tell(`The player has stopped: ${error.message}. ${elsewhere}`);
    });
    hls.on(Player.Events.BUFFER_CREATED, (_, { tracks }) => {
      if (!tracks.video && !tracks.audiovideo) tell(`This is radio, or video that a browser cannot show. ${elsewhere}`);
    });
    hls.loadSource(source);
    hls.attachMedia(video);
  } else {
    video.src = source;
  }
  // A browser may insist that the user starts it.
  await video.play().catch(() => undefined);
}
