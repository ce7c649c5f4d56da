export const ingestSettings = {};
