export const archiverMetrics = {} as const;
