import type { Halt } from '../../shared/task/checkpoint.ts';
import { readTail } from '../../shared/task/state-log.ts';
import { taskKinds } from '../checkpoints/tasks.ts';
import type { Connected } from '../pipeline.ts';

export interface FollowerStatus {
  service: string;
  partition: number;
  /** Offsets of its input that no checkpoint covers yet. Null if the input is in another region. */
  lag: number | null;
  checkpoint_at: string | null;
  halt: Halt | null;
}

/** The checkpointed tasks other than the aggregator's, of the services that have run. */
export async function readFollowers(connected: Connected): Promise<FollowerStatus[]> {
  const { cluster } = connected;
  const followers: FollowerStatus[] = [];
  for (const { service, addressOf, remoteStream } of taskKinds(connected)) {
    const count = service === 'aggregator' ? 0 : ((await cluster.partitionCount(addressOf(0).state.topic)) ?? 0);
    const hasInput = count > 0 && !remoteStream && (await cluster.partitionCount(addressOf(0).input.topic)) === count;
    for (let partition = 0; partition < count; partition++) {
      const task = addressOf(partition);
      const { latest, halt } = await readTail(cluster, task.state);
      const input = hasInput ? await cluster.bounds(task.input) : undefined;
      followers.push({
        service,
        partition,
        lag: input ? Math.max(0, input.endOffset - (latest?.checkpoint.offset ?? input.startOffset)) : null,
        checkpoint_at: latest ? new Date(latest.checkpoint.writtenAtMs).toISOString() : null,
        halt: halt ?? null,
      });
    }
  }
  return followers;
}
