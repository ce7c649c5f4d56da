import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';

const SOURCES = join(import.meta.dirname, '../peers');
const BUILT = join(import.meta.dirname, '../../node_modules/.cache/adtally-peers');
const CLASSES = { flink: 'FlinkPeer', streams: 'StreamsPeer' };
const compiled = new Set();

/** The command line of a peer, which is built on first use. */
export function peerCommand(peer, args) {
  const [libs, classes] = [join(BUILT, peer, 'libs'), join(BUILT, peer, 'classes')];
  if (!compiled.has(peer)) {
    const pom = join(SOURCES, peer, 'pom.xml');
    if (!existsSync(classes)) {
      execFileSync('mvn', ['-q', '-B', '-f', pom, 'dependency:copy-dependencies', `-DoutputDirectory=${libs}`], {
        stdio: 'inherit',
      });
    }
    mkdirSync(classes, { recursive: true });
    const files = [join(SOURCES, 'AdEvent.java'), join(SOURCES, peer, `${CLASSES[peer]}.java`)];
    execFileSync('javac', ['-nowarn', '-d', classes, '-cp', `${libs}/*`, ...files], { stdio: 'inherit' });
    compiled.add(peer);
  }
  const jvm = ['-Xms4g', '-Xmx8g', '-XX:+UseParallelGC', '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn'];
  return ['java', ...jvm, '-cp', `${classes}:${libs}/*`, CLASSES[peer], ...args.map(String)];
}
