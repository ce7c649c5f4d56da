export const feedMetrics = {} as const;
