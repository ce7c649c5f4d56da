import { exception } from './exception.ts';

/** Where the text of a request ends and its data begins. The engine does the real parsing. */
export interface Statement {
  /** For an INSERT with data: up to where FROM INFILE would stand. */
  sql: string;
  /** The format of the result, if the statement names one. */
  outputFormat?: string;
  data?: {
    format: string;
    /** What stands between `sql` and the format: its SETTINGS, if any. */
    clauses: string;
    startByte: number;
  };
}

/** ClickHouse's default `max_query_size`. */
export const MAX_QUERY_BYTES = 256 * 1024;

const TOKEN = new RegExp(
  [
    /(?<blank>[ \t-\r]+|(?:--|#[ !]|\/\/)[^\n]*|\/\*[^]*?(?:\*\/|$))/,
    /(?<quote>['"`])(?:\\[^]|(?!\k<quote>)[^\\])*\k<quote>?/,
    /\$(?<tag>\w{0,64})\$[^]*?(?:\$\k<tag>\$|$)/,
    /\w+|[^]/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'g',
);

interface Token {
  word: string;
  start: number;
  end: number;
}

/** The tokens outside all brackets, without blanks and comments. Offsets count bytes. */
function* outerTokens(text: string): Generator<Token> {
  let depth = 0;
  for (const { 0: token, index, groups } of text.matchAll(TOKEN)) {
    if (groups?.blank !== undefined) continue;
    if (depth === 0) yield { word: token.toUpperCase(), start: index, end: index + token.length };
    if ('([{'.includes(token)) depth++;
    else if (')]}'.includes(token)) depth--;
  }
}

/** `head` is the start of the request's text: all of it, or more than MAX_QUERY_BYTES. */
export function readStatement(head: Buffer): Statement {
  const text = head.toString('latin1');
  const tokens: Token[] = [];
  let ended = false;
  let takesData = false;
  for (const token of outerTokens(text)) {
    if (token.word === ';') ended = true;
    else if (ended) throw exception('SYNTAX_ERROR', 'Syntax error (Multi-statements are not allowed)');
    else tokens.push(token);

    if (tokens.length === 1) takesData = tokens[0]!.word === 'INSERT';
    if (token.word === 'SELECT') takesData &&= /\binput\s*\(/i.test(text.slice(token.end, MAX_QUERY_BYTES));
    if (token.word === 'INFILE') takesData = false;
    if (!takesData || ended) continue;
    if (token.word === 'VALUES' && isKeyword(tokens, -1)) return withData(head, tokens, token.start, 'Values');
    if (tokens.at(-2)?.word === 'FORMAT' && isKeyword(tokens, -2)) {
      return withData(head, tokens, tokens.at(-2)!.start, text.slice(token.start, token.end));
    }
  }
  if (head.length > MAX_QUERY_BYTES) throw exception('SYNTAX_ERROR', 'Syntax error: Max query size exceeded');
  if (tokens.length === 0) throw exception('SYNTAX_ERROR', 'Empty query');
  const name = tokens.findLast(
    (_, index) => tokens[index - 1]?.word === 'FORMAT' && (tokens[index + 1]?.word ?? 'SETTINGS') === 'SETTINGS',
  );
  return { sql: head.toString(), outputFormat: name && text.slice(name.start, name.end) };
}

/** A table may be called `values` or `format`. */
function isKeyword(tokens: Token[], index: number): boolean {
  return !['INTO', 'TABLE', 'FUNCTION', '.'].includes(tokens.at(index - 1)?.word ?? '');
}

function withData(head: Buffer, tokens: Token[], formatStart: number, format: string): Statement {
  // The engine would answer that all is well, and insert nothing.
  if (tokens.some(({ word }) => word === 'SELECT')) {
    throw exception('NOT_IMPLEMENTED', 'The embedded ClickHouse has no input(). Insert into a temporary table first');
  }
  const clause = tokens.find(({ word }, index) => word === 'SETTINGS' && isKeyword(tokens, index));
  const clauseStart = clause?.start ?? formatStart;
  const { end } = tokens.at(-1)!;
  // Data starts after the first line feed if the rest of the line is blank, and else after the blanks.
  const gap = /^[ \t\f]*\r?\n?/.exec(head.toString('latin1', end))![0];
  return {
    sql: head.toString('utf8', 0, clauseStart),
    data: { format, clauses: head.toString('utf8', clauseStart, formatStart), startByte: end + gap.length },
  };
}
