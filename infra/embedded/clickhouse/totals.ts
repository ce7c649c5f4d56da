const SCRAMBLED = /^(\n\t\],\n\n\t"totals":.*?)(\{\n\t"meta":.*?\n\t"data":\n\t\[\n)/s;

/**
 * For a JSON result with totals and no rows, the engine writes the end of the rows and the totals before the start of
 * the document. This swaps them back. No value can be mistaken for a seam, since JSON escapes line feeds.
 */
export function withTotalsInPlace(bytes: Uint8Array, format: string): Uint8Array {
  if (!/^JSON/i.test(format) || bytes[0] !== '\n'.charCodeAt(0)) return bytes;
  return Buffer.from(Buffer.from(bytes).toString('latin1').replace(SCRAMBLED, '$2$1'), 'latin1');
}
