import { HaltError } from '../runtime/errors.ts';
import { decodeBatches, type AbortedTransaction } from './batch-decoder.ts';
import type { Client } from './client.ts';
import type { Connection } from './connection.ts';
import { brokerError, KafkaError } from './errors.ts';
import { OffsetOutOfRangeError } from './log.ts';
import type { Fetched, FetchOptions, PartitionReader, TopicPartition } from './log.ts';
import { boundsOf, READ_COMMITTED } from './offsets.ts';
import { newDecoder, newEncoder } from './protocol.ts';

/** The first version that may be answered with zstd. */
const FETCH = { apiKey: 1, apiVersion: 10 };
const DEFAULT_FETCH_BYTES = 4 * 1024 * 1024;
const UNKNOWN_SERVER_ERROR = -1;
const OFFSET_OUT_OF_RANGE = 1;
/** Damage on the way passes with another fetch; damage on the broker's disk does not. */
const MAX_DAMAGED_FETCHES = 3;

interface FetchResponse {
  throttleMs: number;
  errorCode: number;
  stableOffset: number;
  aborted: AbortedTransaction[];
  bytes: Buffer;
}

export class Reader implements PartitionReader {
  readonly #client: Client;
  readonly #source: TopicPartition;
  readonly #maxBatchBytes: number;
  readonly #responses = new WeakMap<Fetched, Buffer>();
  #plain = false;

  constructor(client: Client, source: TopicPartition, maxBatchBytes: number) {
    this.#client = client;
    this.#source = source;
    this.#maxBatchBytes = maxBatchBytes;
  }

  async fetch(offset: number, options: FetchOptions): Promise<Fetched> {
    const { topic, partition } = this.#source;
    for (let attempt = 1; ; attempt++) {
      const { bytes, aborted, stableOffset } = await this.#client.atLeader(this.#source, (leader) =>
        this.#fetchFrom(leader, offset, options),
      );
      try {
        const fetched = { ...decodeBatches(bytes, offset, aborted, this.#maxBatchBytes), stableOffset };
        this.#responses.set(fetched, bytes);
        this.#plain =
          fetched.batches.length > 0 && fetched.batches.every(({ records }) => records.buffer === bytes.buffer);
        return fetched;
      } catch (error) {
        if (!(error instanceof HaltError)) throw error;
        if (error.code === 'corrupt_batch' && attempt < MAX_DAMAGED_FETCHES) continue;
        throw new HaltError(error.code, `${topic} partition ${partition}: ${error.message}`);
      }
    }
  }

  async close(): Promise<void> {
    this.#client.close();
  }

  async #fetchFrom(leader: Connection, offset: number, options: FetchOptions): Promise<FetchResponse> {
    const waitMs = Math.max(0, Math.ceil(options.maxWaitMs));
    const { maxBytes = DEFAULT_FETCH_BYTES, maxPlainBytes = 0 } = options;
    const request = encodeFetch(this.#source, offset, waitMs, Math.max(maxBytes, this.#plain ? maxPlainBytes : 0));
    const spare = options.spare && this.#responses.get(options.spare);
    const response = decodeFetch(await leader.send(FETCH, [request], waitMs, spare));
    const { errorCode, bytes, stableOffset, throttleMs } = response;
    leader.throttle('fetch', throttleMs);
    if (bytes.length === 0) this.#client.routes.doubt(leader.address);
    if (errorCode === 0 && (bytes.length > 0 || (stableOffset >= 0 && stableOffset <= offset))) return response;
    // A quota, and tiered storage that is slow or failing, give these. An empty answer must not pass for the log's end.
    if (errorCode === 0 || errorCode === UNKNOWN_SERVER_ERROR) {
      const [type, answer] = errorCode === 0 ? ['EMPTY_FETCH', 'nothing'] : ['UNKNOWN', 'UNKNOWN_SERVER_ERROR'];
      const place = `offset ${offset} of ${this.#source.topic} partition ${this.#source.partition}`;
      throw new KafkaError(type, `Kafka at ${leader.name} gave ${answer} for ${place}.`, true);
    }
    if (errorCode !== OFFSET_OUT_OF_RANGE) throw brokerError(response, `to read ${this.#source.topic}`);
    const bounds = await boundsOf(this.#client, this.#source);
    const error = new OffsetOutOfRangeError(this.#source, offset, bounds);
    if (offset < bounds.startOffset || offset > bounds.endOffset) throw error;
    throw new KafkaError('OFFSET_NOT_AVAILABLE', `${leader.name} is behind the leader of ${this.#source.topic}.`, true);
  }
}

function encodeFetch({ topic, partition }: TopicPartition, offset: number, waitMs: number, maxBytes: number): Buffer {
  const request = newEncoder();
  request.writeInt32(-1).writeInt32(waitMs); // not a replica
  request.writeInt32(1).writeInt32(maxBytes).writeInt8(READ_COMMITTED); // at least one byte
  request.writeInt32(0).writeInt32(-1); // no fetch session
  request.writeInt32(1).writeString(topic);
  request.writeInt32(1).writeInt32(partition).writeInt32(-1); // any leader epoch
  request.writeInt64(offset).writeInt64(-1).writeInt32(maxBytes); // no log start offset
  return request.writeInt32(0).buffer; // no topics to forget
}

/** The response for one partition. Its batches are a view of the frame. */
function decodeFetch(body: Buffer): FetchResponse {
  const response = newDecoder(body);
  const throttleMs = response.readInt32();
  const overallErrorCode = response.readInt16();
  response.readInt32(); // session
  const empty = { throttleMs, errorCode: overallErrorCode, stableOffset: -1, aborted: [], bytes: Buffer.alloc(0) };
  if (response.readInt32() === 0) return empty;
  response.readString(); // topic
  if (response.readInt32() === 0) return empty;
  response.readInt32(); // partition
  const errorCode = response.readInt16();
  response.readInt64(); // high watermark
  const stableOffset = Number(response.readInt64());
  response.readInt64(); // log start offset
  const aborted = response.readArray(() => ({
    producerId: response.readInt64(),
    firstOffset: Number(response.readInt64()),
  }));
  const length = Math.max(0, response.readInt32());
  return {
    throttleMs,
    errorCode,
    stableOffset,
    aborted,
    bytes: body.subarray(response.offset, response.offset + length),
  };
}
