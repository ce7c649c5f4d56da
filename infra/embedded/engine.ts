import type { Part } from './part.ts';

export interface EngineOptions {
  /** The engine keeps its data in a folder of its own name here, and its log under `logs/`. */
  dataDir: string;
  /** A free one is taken if this is busy or not given. */
  port?: number;
  /** `false` skips fsync, so the data survives the death of a process but not a power cut. For tests. */
  durable?: boolean;
  signal?: AbortSignal;
  /** Hears of slow steps. */
  report?: (line: string) => void;
  /** Hears of each process before it starts. */
  onPart?: (part: Part) => void;
}

export interface Engine {
  /** What the engine's setting takes: a URL, or Kafka's `host:port` list. */
  address: string;
  /** One for each process. A test may kill one and start it again. */
  parts: Part[];
  stop(): Promise<void>;
}

/** Starts the parts together. If one fails, none is left running. */
export async function launch(address: string, parts: Part[], { signal, onPart }: EngineOptions): Promise<Engine> {
  const stop = async () => void (await Promise.all(parts.map((part) => part.stop())));
  try {
    for (const part of parts) onPart?.(part);
    await Promise.all(parts.map((part) => part.start(signal)));
  } catch (error) {
    await stop();
    throw error;
  }
  return { address, parts, stop };
}
