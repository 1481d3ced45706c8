/** Runs asynchronous steps one after another. A step that fails is its caller's concern, and the next still runs. */
export class Serial {
  private last: Promise<unknown> = Promise.resolve();
  private steps = 0;

  get idle(): boolean {
    return this.steps === 0;
  }

  run<Result>(step: () => Promise<Result>): Promise<Result> {
    const result = this.last.then(step);
    const ended = (): number => this.steps--;
    this.steps++;
    this.last = result.then(ended, ended);
    return result;
  }
}
