import { startClickHouse, type ClickHouseOptions } from './clickhouse.ts';
import type { Engine } from './engine.ts';
import { requireKafkaTools } from './kafka-jars.ts';
import { startKafka, type KafkaOptions } from './kafka.ts';
import { startPostgres, type PostgresOptions } from './postgres.ts';

export interface EnginePlan {
  kafka?: KafkaOptions;
  postgres?: PostgresOptions;
  clickhouse?: ClickHouseOptions;
}

export type EngineName = keyof EnginePlan;

/** The variable that takes each engine's address. */
export const ADDRESS_VARIABLES = {
  kafka: 'ADTALLY_KAFKA_BROKERS',
  postgres: 'ADTALLY_POSTGRES_URL',
  clickhouse: 'ADTALLY_CLICKHOUSE_URL',
} as const;

/** Starts the engines of the plan side by side. If one fails, none is left running. */
export async function startEngines(plan: EnginePlan): Promise<Partial<Record<EngineName, Engine>>> {
  if (plan.kafka) await requireKafkaTools();
  const engines: Partial<Record<EngineName, Engine>> = {};
  const outcomes = await Promise.allSettled([
    plan.kafka && startKafka(plan.kafka).then((engine) => (engines.kafka = engine)),
    plan.postgres && startPostgres(plan.postgres).then((engine) => (engines.postgres = engine)),
    plan.clickhouse && startClickHouse(plan.clickhouse).then((engine) => (engines.clickhouse = engine)),
  ]);
  const failure = outcomes.find((outcome) => outcome.status === 'rejected');
  if (!failure) return engines;
  await Promise.all(Object.values(engines).map((engine) => engine.stop()));
  throw failure.reason;
}
