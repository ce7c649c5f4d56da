import { Client } from './client.ts';
import { newEncoder } from './protocol.ts';

const DELETE_TOPICS = { apiKey: 20, apiVersion: 1 };
const LIMIT_MS = 10_000;

/** For the test harness, on brokers with no TLS or login. It tries once. No service ever deletes a topic. */
export async function deleteTopicsUnder(prefix: string, brokers: string[]): Promise<void> {
  const security = { tls: undefined, sasl: undefined };
  const client = new Client({ brokers, security, clientId: 'adtally-test', retryLimitMs: 0, silenceLimitMs: LIMIT_MS });
  try {
    await client.routes.ask(async (broker) => {
      const { topicMetadata } = await broker.callUnchecked('metadata', { topics: [], allowAutoTopicCreation: false });
      const names = (topicMetadata as unknown as { topic: string }[]).map(({ topic }) => topic);
      const doomed = names.filter((name) => name.startsWith(prefix));
      if (doomed.length === 0) return;
      const request = newEncoder().writeInt32(doomed.length);
      for (const name of doomed) request.writeString(name);
      await broker.send(DELETE_TOPICS, [request.writeInt32(LIMIT_MS).buffer], LIMIT_MS);
    });
  } finally {
    client.close();
  }
}
