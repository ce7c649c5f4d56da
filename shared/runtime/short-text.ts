/** As `bytes.write(text, at)`, where there is room. For an id in ASCII a loop is several times faster than that call. */
export function writeShort(bytes: Buffer, text: string, at: number): number {
  for (let index = 0; index < text.length; index++) {
    const unit = text.charCodeAt(index);
    if (unit >= 0x80) return bytes.write(text, at);
    bytes[at + index] = unit;
  }
  return text.length;
}
