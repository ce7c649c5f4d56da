/** A line of a service's log. Any other text is a line with no level. */
export interface LogLine {
  level?: string;
  code?: string;
  /** Fit for a terminal. */
  text: string;
}

const MAX_TEXT_LENGTH = 2000;

export function readLogLine(line: string): LogLine {
  const { level, code, msg = line, err, reason } = fieldsOf(line);
  const cause = err?.message ?? reason;
  const text = cause === undefined || String(msg).includes(cause) ? String(msg) : `${msg} (${cause})`;
  return { level, code, text: text.slice(0, MAX_TEXT_LENGTH).replace(/(?![\n\t])\p{Cc}/gu, '?') };
}

function fieldsOf(line: string) {
  type Fields = Partial<Record<'level' | 'code' | 'msg' | 'reason', string>> & { err?: { message?: string } };
  try {
    return line.startsWith('{') ? (JSON.parse(line) as Fields) : {};
  } catch {
    return {};
  }
}
