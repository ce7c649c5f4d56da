import { spawn, type ChildProcess } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { closeSync, existsSync, fstatSync, mkdirSync, openSync, readSync } from 'node:fs';
import { dirname } from 'node:path';
import { AdtallyError } from '../../shared/runtime/errors.ts';
import { MINUTE_MS, SECOND_MS, sleep } from '../../shared/runtime/time.ts';
import { readLogLine } from './log-line.ts';

export interface Program {
  name: string;
  command: string;
  args: string[];
  env?: NodeJS.ProcessEnv;
  user?: { uid: number; gid: number };
  /** A directory that the process finds open as descriptor 3. */
  openDirectory?: string;
  /** Takes standard output and standard error. */
  logFile: string;
  /** Asks for a clean stop. SIGTERM if not given. */
  stopSignal?: NodeJS.Signals;
  /** What it gets if its owner is killed. The stop signal if not given. */
  orphanSignal?: NodeJS.Signals;
  /** Asked again and again after a start. A rejection means "not yet". */
  isReady(part: Part): Promise<boolean> | boolean;
}

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

const START_LIMIT_MS = 5 * MINUTE_MS;
const STOP_LIMIT_MS = 30 * SECOND_MS;
const POLL_MS = 50;
const LOG_TAIL_BYTES = 8 * 1024 * 1024;

/**
 * One process of a stack, which can be started again after it has ended. It has a process group of its own, so that
 * Ctrl-C reaches only its owner, who stops the parts in order.
 */
export class Part extends EventEmitter<{ spawn: []; exit: [Exit] }> {
  readonly program: Program;
  /** Resolves when the latest process has ended. */
  exited: Promise<Exit> = Promise.resolve({ code: null, signal: null });
  #child: ChildProcess | undefined;
  #logStart = 0;

  constructor(program: Program) {
    super();
    this.program = program;
  }

  get name(): string {
    return this.program.name;
  }

  /** Undefined while it does not run. */
  get pid(): number | undefined {
    return this.#child?.pid;
  }

  /** Starts it unless it runs, and resolves once it is ready. */
  async start(signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    this.spawn();
    await this.ready(signal);
  }

  spawn(): void {
    if (this.#child) return;
    const { command, args, env, user, openDirectory, logFile } = this.program;
    const { stopSignal = 'SIGTERM', orphanSignal = stopSignal } = this.program;
    mkdirSync(dirname(logFile), { recursive: true, mode: 0o700 });
    const log = openSync(logFile, 'a', 0o600);
    const files = [log, ...(openDirectory ? [openSync(openDirectory, 'r')] : [])];
    this.#logStart = fstatSync(log).size;
    const cwd = user ? '/' : undefined;
    const child = spawn(command, args, { env, cwd, ...user, detached: true, stdio: ['ignore', log, ...files] });
    for (const file of files) closeSync(file);
    const release = child.pid === undefined ? undefined : stopWithThisProcess(child.pid, orphanSignal);
    this.#child = child;
    this.exited = new Promise((resolve) => {
      const end = (exit: Exit) => {
        release?.();
        this.#child = undefined;
        resolve(exit);
        this.emit('exit', exit);
      };
      child.once('exit', (code, signal) => end({ code, signal }));
      child.on('error', () => child.pid === undefined && end({ code: 127, signal: null }));
    });
    this.emit('spawn');
  }

  async ready(signal?: AbortSignal): Promise<void> {
    const child = this.#child;
    const exited = this.exited;
    for (const deadline = Date.now() + START_LIMIT_MS; Date.now() < deadline; await sleep(POLL_MS)) {
      signal?.throwIfAborted();
      if (!child || child !== this.#child) throw this.#failure(`${describeExit(await exited)} before it was ready`);
      if (await Promise.resolve(this.program.isReady(this)).catch(() => false)) return;
    }
    throw this.#failure(`was not ready after ${START_LIMIT_MS / MINUTE_MS} minutes`);
  }

  /** Resolves once the process has ended, or at once for SIGSTOP and SIGCONT. */
  async kill(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    this.#child?.kill(signal);
    if (signal !== 'SIGSTOP' && signal !== 'SIGCONT') await this.exited;
  }

  /** A clean stop, and SIGKILL if that takes too long. */
  async stop(): Promise<void> {
    const child = this.#child;
    if (!child) return;
    const timer = setTimeout(() => child.kill('SIGKILL'), STOP_LIMIT_MS);
    child.kill(this.program.stopSignal ?? 'SIGTERM');
    child.kill('SIGCONT');
    await this.exited;
    clearTimeout(timer);
  }

  /** What the latest process has written: at most the last 8 MiB. */
  logs(): string {
    if (!existsSync(this.program.logFile)) return '';
    const file = openSync(this.program.logFile, 'r');
    try {
      const { size } = fstatSync(file);
      if (size < this.#logStart) this.#logStart = 0;
      const start = Math.max(this.#logStart, size - LOG_TAIL_BYTES);
      const bytes = Buffer.alloc(size - start);
      return bytes.toString('utf8', 0, readSync(file, bytes, 0, bytes.length, start));
    } finally {
      closeSync(file);
    }
  }

  /** The end of the log, indented, without the frames of stack traces. */
  lastWords(lineCount = 8): string {
    const lines = this.logs().split('\n');
    const telling = lines.filter((line) => line.trim() !== '' && !/^\s+(at |\.\.\. )/.test(line));
    return telling
      .slice(-lineCount)
      .map((line) => `  ${readLogLine(line).text}`)
      .join('\n');
  }

  #failure(what: string): AdtallyError {
    return new AdtallyError('part_failed', `${this.name} ${what}. From ${this.program.logFile}:\n${this.lastWords()}`);
  }
}

export function describeExit({ code, signal }: Exit): string {
  return signal ? `was ended by ${signal}` : `stopped with exit code ${code}`;
}

/**
 * No code of ours runs after a SIGKILL, but the system closes our pipes. A shell waits on one, and signals the part if
 * the pipe closes without a line. The function returned sends that line.
 */
export function stopWithThisProcess(pid: number, signal: NodeJS.Signals): () => void {
  const script = 'read line || { kill -s "$2" "$1"; kill -s CONT "$1"; }';
  const guard = spawn('/bin/sh', ['-c', script, 'adtally-guard', String(pid), signal.slice('SIG'.length)], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  guard.on('error', () => undefined);
  guard.stdin.on('error', () => undefined);
  return () => void guard.stdin.end('\n');
}
