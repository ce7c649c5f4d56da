export const httpMetrics = {} as const;
