// Preloaded into a real archiver. ADTALLY_TEST_DISK_FAULT is a signal and a step of publishing events, such as
// "SIGKILL before rename": the process sends itself that signal there, once. While the file that ADTALLY_TEST_DISK_FULL
// names exists, a write stores half of its bytes and fails as on a full disk.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

const { ADTALLY_TEST_DISK_FAULT: fault = '', ADTALLY_TEST_DISK_FULL: fullFlag = '' } = process.env;
const [signal, ...words] = fault.split(' ');
let awaited = words.join(' ');

function reach(step, path) {
  if (step !== awaited || !/\/(_adtally\/events-|events\/date=)/.test(path)) return;
  awaited = undefined;
  fs.writeSync(1, `${fault}\n`);
  process.kill(process.pid, signal);
}

function around(target, method, step, pathOf) {
  const original = target[method].bind(target);
  target[method] = async (...args) => {
    reach(`before ${step}`, pathOf(args));
    const result = await original(...args);
    reach(`after ${step}`, pathOf(args));
    return result;
  };
}

const { open } = fs.promises;
fs.promises.open = async (path, ...rest) => {
  const file = await open(path, ...rest);
  const write = file.write.bind(file);
  file.write = async (bytes, from, length, position) => {
    const written = await write(bytes, from, Math.ceil(length / 2), position);
    reach('in write', path);
    if (fs.existsSync(fullFlag)) throw Object.assign(new Error('ENOSPC: no space left on device'), { code: 'ENOSPC' });
    return written;
  };
  around(file, 'datasync', 'file sync', () => path);
  around(file, 'sync', path.includes('/_adtally/') ? 'staging sync' : 'folder sync', () => path);
  return file;
};
around(fs.promises, 'rename', 'rename', ([from]) => from);
around(fs.promises, 'rm', 'sweep', ([path]) => path);
syncBuiltinESMExports();
