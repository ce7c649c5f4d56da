export const reportsSettings = {};
