/** A queue that is read as a web stream. Unlike the stream's own queue, it can be trimmed, and shows what is taken. */
export class Inbox<Item, Chunk> {
  readonly items: Item[] = [];
  readonly readable: ReadableStream<Chunk>;
  private isOpen = true;
  private controller!: ReadableStreamDefaultController<Chunk>;
  private isAwaited = false;

  /** `take` returns undefined to pass an item over. `discard` gets those that the reader has cancelled. */
  constructor(
    private readonly take: (item: Item) => Chunk | undefined,
    private readonly discard?: (item: Item) => void,
  ) {
    this.readable = new ReadableStream<Chunk>(
      {
        start: (controller) => void (this.controller = controller),
        pull: () => {
          this.isAwaited = true;
          this.deliver();
        },
        cancel: () => {
          this.isOpen = false;
          for (const item of this.items.splice(0)) discard?.(item);
        },
      },
      { highWaterMark: 0 },
    );
  }

  push(item: Item): void {
    if (this.isOpen) this.items.push(item);
    else this.discard?.(item);
    this.deliver();
  }

  end(error: Error | undefined): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.items.length = 0;
    if (error) this.controller.error(error);
    else this.controller.close();
  }

  private deliver(): void {
    for (let item; this.isAwaited && (item = this.items.shift());) {
      const chunk = this.take(item);
      if (chunk === undefined || !this.isOpen) continue;
      this.isAwaited = false;
      this.controller.enqueue(chunk);
    }
  }
}
