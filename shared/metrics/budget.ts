export const budgetMetrics = {} as const;
