import { bridgeAddress } from '../../shared/bridge.ts';
import { aggregatorAddress } from '../../shared/counting/checkpoint.ts';
import { AdtallyError } from '../../shared/errors.ts';
import type { TaskAddress } from '../../shared/task/definition.ts';
import type { Connected } from '../pipeline.ts';

type AddressOf = (partition: number) => TaskAddress;

/** The services that run checkpointed tasks, under the names that `--service` takes. */
const SERVICES = {
  aggregator({ settings, pipeline }: Connected): AddressOf {
    return (partition) => aggregatorAddress(settings.topicPrefix, pipeline.id, partition);
  },
  ingest({ settings: { topicPrefix, bridgeTopic }, pipeline }: Connected): AddressOf {
    if (bridgeTopic !== undefined)
      return (partition) => bridgeAddress(topicPrefix, pipeline.id, bridgeTopic, partition);
    throw new AdtallyError('no_bridge', 'Set ADTALLY_BRIDGE_TOPIC to the topic whose tasks you mean.');
  },
};

export type TaskService = keyof typeof SERVICES;
export const TASK_SERVICES = Object.keys(SERVICES) as TaskService[];

export function addressesOf(connected: Connected, service: TaskService): AddressOf {
  return SERVICES[service](connected);
}

/** One for each partition of the service's input. */
export async function tasksOf(connected: Connected, service: TaskService): Promise<TaskAddress[]> {
  const addressOf = addressesOf(connected, service);
  const { topic } = addressOf(0).input;
  const length = await connected.cluster.partitionCount(topic);
  if (length === undefined) throw new AdtallyError('no_topic', `There is no topic ${topic}.`);
  return Array.from({ length }, (_, partition) => addressOf(partition));
}

export function choose(tasks: TaskAddress[], partitions: number[] | 'all'): TaskAddress[] {
  if (partitions === 'all') return tasks;
  return [...new Set(partitions)].map((partition) => {
    const task = tasks[partition];
    if (task) return task;
    const range = `partitions 0 to ${tasks.length - 1}`;
    throw new AdtallyError('no_partition', `${tasks[0]!.input.topic} has ${range}, and no partition ${partition}.`);
  });
}
