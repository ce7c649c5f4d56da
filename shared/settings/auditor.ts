export const auditorSettings = {};
