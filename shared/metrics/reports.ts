export const reportsMetrics = {} as const;
