import { integer, oneOf, optional, setting, text } from './kinds.ts';

export const processSettings = {
  host: optional('HOST', text, 'The address that a service listens on. Unset: 127.0.0.1. Others need API_KEYS.'),
  port: optional('PORT', integer(0, 65535), 'The port of the service that `adtally run` starts. 0 picks a free one.'),
  logLevel: setting(
    'LOG_LEVEL',
    oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'),
    'info',
    'Logs are JSON lines on standard error.',
  ),
};
