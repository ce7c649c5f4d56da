export const archiverSettings = {};
