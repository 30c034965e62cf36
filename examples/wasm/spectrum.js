// Draws the spectrum of a gliding tone, or of the microphone. `?hz=1500` holds the tone still.
const [canvas, button, output] = ["canvas", "button", "output"].map((tag) => document.querySelector(tag));
const FLOOR = -120;

const { instance } = await WebAssembly.instantiateStreaming(fetch("spectrum.wasm")).catch((problem) => {
  output.value = "spectrum.wasm did not load. Run `make serve`, and open the address that it prints.";
  throw problem;
});
const { memory, length, start, transform } = instance.exports;
const samples = new Float32Array(memory.buffer, start(), length());

const heldHz = Number(new URLSearchParams(location.search).get("hz"));
let rate = 48000;
let fill = (seconds) => {
  const step = (2 * Math.PI * (heldHz || 6000 + 5000 * Math.sin(seconds))) / rate;
  for (let i = 0; i < samples.length; i++) samples[i] = 0.5 * Math.sin(step * i) + 0.001 * (Math.random() - 0.5);
};

button.onclick = async () => {
  try {
    const stream = await navigator.mediaDevices.getUserMedia({ audio: true });
    // The analyser serves only to keep the latest samples.
    const context = new AudioContext();
    const tap = new AnalyserNode(context, { fftSize: samples.length });
    context.createMediaStreamSource(stream).connect(tap);
    [rate, fill, button.disabled] = [context.sampleRate, () => tap.getFloatTimeDomainData(samples), true];
  } catch (problem) {
    button.textContent = `No microphone: ${problem.message}`;
  }
};

function draw(milliseconds) {
  fill(milliseconds / 1000);
  const bins = new Float32Array(memory.buffer, transform(), samples.length + 2);
  const level = (k) => Math.max(FLOOR, 20 * Math.log10(Math.hypot(bins[2 * k], bins[2 * k + 1])));
  const pen = canvas.getContext("2d");
  const count = samples.length / 2;
  let peak = 0;
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.fillStyle = "#0060d0";
  for (let k = 0; k < count; k++) {
    pen.fillRect((k * canvas.width) / count, (level(k) / FLOOR) * canvas.height, canvas.width / count, canvas.height);
    if (level(k) > level(peak)) peak = k;
  }
  output.value = `Peak: ${Math.round((peak * rate) / samples.length)} Hz, ${level(peak).toFixed(1)} dB`;
  requestAnimationFrame(draw);
}

draw(0);
