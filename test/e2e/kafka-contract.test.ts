import { useKafka } from '../support/kafka.ts';
import { testLogContract } from '../support/log-contract.ts';

const kafka = useKafka();

testLogContract(async (t) => {
  const { cluster, topic, prefix } = kafka.open(t);
  const [one, other] = await topic('t', 2);
  const groupOffset = async (groupId) => (await cluster.groupOffsets(groupId, other.topic)).get(other.partition);
  return { log: cluster, one, other, prefix, groupOffset };
});
