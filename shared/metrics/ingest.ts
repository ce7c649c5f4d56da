export const ingestMetrics = {} as const;
