// Fills one task's table in a process that does nothing else, and prints the resident bytes that each id added.
import { startTask } from './core-task.ts';

function settledMemory() {
  for (let pass = 0; pass < 3; pass++) globalThis.gc();
  return process.memoryUsage.rss();
}

const rounds = Number(process.argv[2]);
const task = startTask(rounds);
task.countRound();
const [bytesBefore, idsBefore] = [settledMemory(), task.gate.counters.counted];
for (let round = 1; round < rounds; round++) task.countRound();
process.stdout.write(String((settledMemory() - bytesBefore) / (task.gate.counters.counted - idsBefore)));
