/** Bit fields, most significant first, as the standard's syntax tables list them. */

export class BitReader {
  readonly #bytes: Uint8Array;
  #at = 0;
  #markersSet = true;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  /** Whether the fields so far took up exactly the input, with every marker bit set. */
  get sound(): boolean {
    return this.#markersSet && this.#at === this.#bytes.length * 8;
  }

  /** Reads zeros past the end. */
  flag(): boolean {
    const at = this.#at++;
    return ((this.#bytes[at >> 3] ?? 0) & (0x80 >> (at & 7))) !== 0;
  }

  field(width: number): number {
    let value = 0;
    for (let bit = 0; bit < width; bit++) value = value * 2 + Number(this.flag());
    return value;
  }

  reserved(width: number): void {
    this.#at += width;
  }

  marker(): void {
    if (!this.flag()) this.#markersSet = false;
  }

  /** One number in several fields, each followed by a marker. */
  marked(...widths: number[]): number {
    let value = 0;
    for (const width of widths) {
      value = value * 2 ** width + this.field(width);
      this.marker();
    }
    return value;
  }
}

export class BitWriter {
  readonly #bytes: number[] = [];
  #at = 0;

  get bytes(): readonly number[] {
    return this.#bytes;
  }

  flags(...flags: boolean[]): this {
    for (const flag of flags) {
      const at = this.#at++;
      this.#bytes[at >> 3] = (this.#bytes[at >> 3] ?? 0) | (flag ? 0x80 >> (at & 7) : 0);
    }
    return this;
  }

  /** Writes the low `width` bits of `value`. */
  field(width: number, value: number): this {
    for (let bit = width - 1; bit >= 0; bit--) this.flags(Math.floor(value / 2 ** bit) % 2 === 1);
    return this;
  }

  /** Reserved bits are ones, so that no start code can appear among them. */
  reserved(width: number): this {
    return this.field(width, 2 ** width - 1);
  }

  marker(): this {
    return this.flags(true);
  }

  /** One number in several fields, each followed by a marker. */
  marked(value: number, ...widths: number[]): this {
    let bitsLeft = widths.reduce((sum, width) => sum + width, 0);
    for (const width of widths) {
      bitsLeft -= width;
      this.field(width, Math.floor(value / 2 ** bitsLeft)).marker();
    }
    return this;
  }
}
