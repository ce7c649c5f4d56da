export const auditorMetrics = {} as const;
