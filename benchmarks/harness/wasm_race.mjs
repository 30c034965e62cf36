// Times tpcc's modules against PFFFT's in one process. The cases come as JSON, and each answer is a line of it.
import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

const [peerFolder, seconds, cases] = JSON.parse(readFileSync(0, "utf8"));
const makePeer = (await import(pathToFileURL(`${peerFolder}/pffft.js`))).default;
const peer = await makePeer({ wasmBinary: readFileSync(`${peerFolder}/pffft.wasm`) });

function leastTimes(calls) {
  // Each has a loop of its own, so that the engine can inline its way into WebAssembly.
  const loops = calls.map(([f, ...values]) =>
    new Function("f", "n", `for (let i = 0; i < n; i++) f(${values});`).bind(null, f));
  const timed = (loop, n) => {
    const start = performance.now();
    loop(n);
    return (performance.now() - start) / 1000 / n;
  };
  const counts = loops.map((loop) => Math.ceil(0.002 / Math.min(timed(loop, 200), timed(loop, 200))));
  const best = loops.map(() => Infinity);
  for (const end = performance.now() + 1000 * seconds * loops.length; performance.now() < end; )
    loops.forEach((loop, i) => (best[i] = Math.min(best[i], timed(loop, counts[i]))));
  return best;
}

for (const { module, n, isReal, x } of cases) {
  const ours = (await WebAssembly.instantiate(readFileSync(module))).instance.exports;
  const room = 4 * (x.length + 16);
  const end = ours.memory.grow(Math.ceil((2 * room + ours.kernel_work_bytes()) / 65536)) * 65536;
  const [ourX, ourY, ourWork] = [end, end + room, end + 2 * room];
  const [theirX, theirY, theirWork] = [0, 1, 2].map(() => peer._pffft_aligned_malloc(room));
  const setup = peer._pffft_new_setup(n, isReal ? 0 : 1);
  ours.kernel_init(ourWork);
  new Float32Array(ours.memory.buffer, ourX).set(x);
  peer.HEAPF32.set(x, theirX / 4);
  peer._pffft_transform_ordered(setup, theirX, theirY, theirWork, 0);
  const times = leastTimes([
    [ours.kernel, ourY, ourX, ourWork],
    [peer._pffft_transform_ordered, setup, theirX, theirY, theirWork, 0],
  ]);
  const results = [
    new Float32Array(ours.memory.buffer, ourY, x.length + 2 * isReal),
    peer.HEAPF32.subarray(theirY / 4, theirY / 4 + x.length),
  ];
  console.log(JSON.stringify({ times, results: results.map((y) => [...y]) }));
}
