/**
 * Helpers for text from the network. Such text is decoded as latin1, one character to a byte, so that it encodes back
 * to the bytes that came whatever character set the sender had in mind.
 */

/** Unlike `trim`, this leaves 0xA0 alone, which may be the last byte of a UTF-8 character. */
export function trimBlanks(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && text.charCodeAt(start) <= 0x20) start++;
  while (end > start && text.charCodeAt(end - 1) <= 0x20) end--;
  return text.slice(start, end);
}

/** Cuts at the first separator. The second part is undefined if there is none. */
export function cut(text: string, separator: string): [string, string | undefined] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + separator.length)];
}

/** Splits at each separator outside double quotes, trims the parts and drops the empty ones. */
export function splitUnquoted(text: string, separator: ',' | ';'): string[] {
  const parts: string[] = [];
  let start = 0;
  let quoted = false;
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '"') quoted = !quoted;
    else if (quoted && text[at] === '\\') at++;
    else if (!quoted && text[at] === separator) {
      parts.push(text.slice(start, at));
      start = at + 1;
    }
  }
  parts.push(text.slice(start));
  return parts.map(trimBlanks).filter((part) => part !== '');
}

export function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

export function unquote(text: string): string {
  const quoted = text.length >= 2 && text.startsWith('"') && text.endsWith('"');
  return quoted ? text.slice(1, -1).replace(/\\(.)/g, '$1') : text;
}

/** Reads `name=value` or a bare `name`, whose value is empty. The name comes back in lower case. */
export function parseParameter(text: string): [name: string, value: string] {
  const [name, value = ''] = cut(text, '=');
  return [trimBlanks(name).toLowerCase(), unquote(trimBlanks(value))];
}

export function parseParameters(text: string, separator: ',' | ';'): Map<string, string> {
  return new Map(splitUnquoted(text, separator).map(parseParameter));
}

/** Reads decimal digits and nothing else: `Number` would also take blanks, signs, exponents and hexadecimal. */
export function parseUnsigned(text: string | undefined, max: number): number | undefined {
  if (text === undefined || !/^\d{1,20}$/.test(text)) return undefined;
  const value = Number(text);
  return value <= max ? value : undefined;
}

/** Escapes all but printable ASCII, so that the text cannot steer a terminal or forge a log line. */
export function printable(text: string): string {
  return text.replace(/[^ -~]/g, (character) => {
    const code = character.charCodeAt(0);
    return code <= 0xff ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u${code.toString(16).padStart(4, '0')}`;
  });
}
