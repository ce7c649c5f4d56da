const SIZE_BYTES = 4;
const SCRATCH_BYTES = 16 * 1024;

/**
 * Cuts a socket's bytes into size-prefixed frames. It tells the socket where to read to, so that all but the first
 * few KB of a large frame go from the kernel straight to their final place.
 */
export class FrameReader {
  readonly #scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  readonly #allocate: (size: number) => Buffer;
  readonly #onFrame: (frame: Buffer) => void;
  /** The frame that is being filled. Without one, `#filled` counts the bytes of a size prefix in the scratch buffer. */
  #frame: Buffer | undefined;
  #filled = 0;

  /** `allocate` gives a buffer of just that size, or throws to refuse the frame. */
  constructor(allocate: (size: number) => Buffer, onFrame: (frame: Buffer) => void) {
    this.#allocate = allocate;
    this.#onFrame = onFrame;
  }

  /** Where the next read is to put its bytes. Never empty. */
  target(): Buffer {
    return (this.#frame ?? this.#scratch).subarray(this.#filled);
  }

  /** That many bytes were put at the start of the last target. */
  received(byteCount: number): void {
    this.#filled += byteCount;
    const frame = this.#frame;
    if (!frame) return this.#cutScratch();
    if (this.#filled < frame.length) return;
    this.#frame = undefined;
    this.#filled = 0;
    this.#onFrame(frame);
  }

  #cutScratch(): void {
    const end = this.#filled;
    let at = 0;
    while (end - at >= SIZE_BYTES) {
      const size = this.#scratch.readUInt32BE(at);
      const frame = this.#allocate(size);
      const copied = this.#scratch.copy(frame, 0, at + SIZE_BYTES, end);
      at += SIZE_BYTES + copied;
      if (copied < size) {
        this.#frame = frame;
        this.#filled = copied;
        return;
      }
      this.#onFrame(frame);
    }
    this.#filled = this.#scratch.copy(this.#scratch, 0, at, end);
  }
}
