import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import asc from 'assemblyscript/asc';
import binaryen from 'assemblyscript/binaryen';

const SOURCE = fileURLToPath(new URL('../wasm', import.meta.url));
const FLAGS = '--outFile events.wasm -O3 --noAssert --runtime stub --enable simd --pedantic'.split(' ');
/** Far above the compiler's own limit, since a call costs more than most of these functions do. */
const INLINED_SIZE = 400;

export const WASM_PATH = fileURLToPath(new URL('../shared/wasm/events.wasm', import.meta.url));

/** The result is committed, so that a checkout runs with no build. A test holds it equal to what this gives. */
export async function compileWasm(): Promise<Buffer> {
  let compiled!: Uint8Array;
  const { error, stderr } = await asc.main(['index.ts', '--baseDir', SOURCE, ...FLAGS], {
    writeFile: (_name, contents) => void (compiled = contents as Uint8Array),
  });
  if (error) throw new Error(stderr.toString());
  const { SIMD128, BulkMemory, BulkMemoryOpt, SignExt, NontrappingFPToInt, MutableGlobals } = binaryen.Features;
  const module = binaryen.readBinary(compiled);
  module.setFeatures(SIMD128 | BulkMemory | BulkMemoryOpt | SignExt | NontrappingFPToInt | MutableGlobals);
  binaryen.setOptimizeLevel(3);
  binaryen.setShrinkLevel(0);
  binaryen.setAlwaysInlineMaxSize(INLINED_SIZE);
  module.optimize();
  return Buffer.from(module.emitBinary());
}

if (import.meta.main) writeFileSync(WASM_PATH, await compileWasm());
