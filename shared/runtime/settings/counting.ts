import { duration, integer, oneOf, onOff, optional, setting, size } from './kinds.ts';

export const countingSettings = {
  checkpointIntervalMs: setting(
    'CHECKPOINT_INTERVAL',
    duration('10ms', '10m'),
    '1s',
    'How often a task commits what it has counted. Shorter is fresher, and costs more. While it is over 15 s behind, it may wait 3 s.',
  ),
  checkpointRetentionMs: setting(
    'CHECKPOINT_RETENTION',
    duration('0', '365d'),
    '1h',
    'How far back `adtally checkpoints restore` can go.',
  ),
  transactionTimeoutMs: setting(
    'TRANSACTION_TIMEOUT',
    duration('1s', '24h'),
    '60s',
    "When Kafka aborts an open checkpoint. From CHECKPOINT_INTERVAL to the broker's `transaction.max.timeout.ms`.",
  ),
  allowedLatenessMs: setting(
    'ALLOWED_LATENESS',
    duration('0', '24h'),
    '10s',
    'How long a minute stays open after its end. Later events go into further records.',
  ),
  dedup: setting(
    'DEDUP',
    onOff,
    'on',
    '`off` keeps no ids: every copy of an event counts, and so does every click on one impression.',
  ),
  dedupRetentionMs: setting(
    'DEDUP_RETENTION',
    duration('1s', '3650d'),
    '24h',
    'How long an id is remembered after its last copy, in log time.',
  ),
  missingId: setting(
    'MISSING_ID',
    oneOf('reject', 'count'),
    'reject',
    '`count` counts an event that has no `event_id`, with no dedup.',
  ),
  maxEventAgeMs: optional(
    'MAX_EVENT_AGE',
    duration('1s', '36500d'),
    'Refuses events whose timestamp is further than this before their arrival.',
  ),
  wrongTime: setting(
    'WRONG_TIME',
    oneOf('reject', 'arrival'),
    'reject',
    '`arrival` counts an event from the future, from before 2000 or past MAX_EVENT_AGE at the time that it arrived.',
  ),
  delivery: setting(
    'DELIVERY',
    oneOf('exactly-once', 'at-least-once'),
    'exactly-once',
    '`at-least-once` writes records outside the transaction: topics may repeat them, the stores still converge.',
  ),
  stateMemoryLimitBytes: optional(
    'STATE_MEMORY_LIMIT',
    size('1MB', '64TB'),
    'Memory for the ids and open buckets of one process. Past it, counting stops. Unset: 70% of its memory.',
  ),
  aggregatorThreads: optional(
    'AGGREGATOR_THREADS',
    integer(1, 256),
    'The most threads that one aggregator spreads its tasks over. Unset: one for each core.',
  ),
};
