import { integer, listOf, matching, optional, setting } from './kinds.ts';

const brokers = listOf(matching(/^[^\s/,]+:\d{1,5}$/, 'a list of host:port'));
const regionName = matching(/^[\w.-]{1,64}$/, 'at most 64 letters, digits, dots, dashes and underscores');

export const kafkaSettings = {
  kafkaBrokers: optional('KAFKA_BROKERS', brokers, 'Brokers as `host:port,host:port`. Unset: the embedded stack.'),
  topicPrefix: setting(
    'TOPIC_PREFIX',
    matching(/^[\w.-]{0,100}$/, 'at most 100 letters, digits, dots, dashes and underscores'),
    '',
    'Goes before every topic name, group id and transactional id.',
  ),
  region: setting('REGION', regionName, 'default', 'The name of this pipeline in its records. Fixed at first start.'),
  partitions: optional(
    'PARTITIONS',
    integer(1, 1024),
    'Partitions of a new pipeline: 12 when unset, 4 in the embedded stack. Fixed at first start.',
  ),
};
