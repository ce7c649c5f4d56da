import type { Halt } from '../../shared/task/checkpoint.ts';
import { readTail } from '../../shared/task/state-log.ts';
import { addressesOf, TASK_SERVICES } from '../checkpoints/tasks.ts';
import type { Connected } from '../pipeline.ts';

export interface FollowerStatus {
  service: string;
  partition: number;
  /** Offsets of its input that no checkpoint covers yet. */
  lag: number;
  checkpoint_at: string | null;
  halt: Halt | null;
}

/** The checkpointed tasks other than the aggregator's, of the services that have run. */
export async function readFollowers(connected: Connected): Promise<FollowerStatus[]> {
  const { cluster, settings } = connected;
  const followers: FollowerStatus[] = [];
  for (const service of TASK_SERVICES) {
    if (service === 'aggregator' || (service === 'ingest' && settings.bridgeTopic === undefined)) continue;
    const addressOf = addressesOf(connected, service);
    const { state, input } = addressOf(0);
    const counts = await Promise.all(
      [state, input].map(async ({ topic }) => (await cluster.partitionCount(topic)) ?? 0),
    );
    for (let partition = 0; partition < Math.min(...counts); partition++) {
      const task = addressOf(partition);
      const [{ latest, halt }, bounds] = await Promise.all([readTail(cluster, task.state), cluster.bounds(task.input)]);
      followers.push({
        service,
        partition,
        lag: Math.max(0, bounds.endOffset - (latest?.checkpoint.offset ?? bounds.startOffset)),
        checkpoint_at: latest ? new Date(latest.checkpoint.writtenAtMs).toISOString() : null,
        halt: halt ?? null,
      });
    }
  }
  return followers;
}
