/** A server does not sync by default, so a power cut could keep a position and lose the rows that it covers. */
export const SYNCED = 'fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1';

/** How statements are written for one server, or for the replicas of one. */
export interface Topology {
  /** Follows the name of the thing that a statement creates. */
  onCluster: string;
  engine: (name: 'ReplacingMergeTree' | 'AggregatingMergeTree', version?: string) => string;
}

/** A database with the engine `Replicated` spreads statements and chooses Keeper paths itself. */
export function topologyOf(cluster: string | undefined, databaseEngine: string): Topology {
  if (databaseEngine === 'Replicated') {
    return { onCluster: '', engine: (name, version = '') => `Replicated${name}(${version})` };
  }
  if (cluster === undefined) return { onCluster: '', engine: (name, version = '') => `${name}(${version})` };
  const keeper = `'/clickhouse/tables/adtally/{database}/{table}', '{replica}'`;
  return {
    onCluster: `ON CLUSTER '${cluster}'`,
    engine: (name, version) => `Replicated${name}(${version ? `${keeper}, ${version}` : keeper})`,
  };
}
