// Unpacking a channel, and summing up any stretch of it without reading every sample.

const FAN = 8; // Each level of a pyramid holds the extremes of this many entries of the one below.
const QUIET_SECONDS = 7; // Longer than a slow breath, and it fits inside the shortest apnea.

function bytesOf(base64) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(base64);
  const text = atob(base64),
    bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

async function inflate(base64) {
  const stream = new Response(bytesOf(base64)).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** Undo `pack_signal` of packing.py. Missing samples are NaN. */
async function unpack({ data, count, gaps, zero, step }) {
  const planes = await inflate(data);
  const size = planes.length / 4;
  const samples = new Float32Array(count).fill(NaN);
  let at = 0,
    read = 0,
    whole = 0;
  for (const [gapStart, gapEnd] of [...gaps, [count, count]]) {
    for (; at < gapStart; at++, read++) {
      const low = planes[read] | (planes[size + read] << 8);
      const zigzag = low | (planes[2 * size + read] << 16) | (planes[3 * size + read] << 24);
      whole += (zigzag >>> 1) ^ -(zigzag & 1);
      samples[at] = zero + whole * step;
    }
    at = gapEnd;
  }
  return samples;
}

/** Return the next level of a pyramid. NaN fails every comparison, so gaps are passed over. */
function coarser({ low, high }) {
  const size = Math.ceil(low.length / FAN);
  const level = { low: new Float32Array(size), high: new Float32Array(size) };
  for (let k = 0; k < size; k++) {
    let least = Infinity,
      most = -Infinity;
    for (let i = k * FAN, end = Math.min(i + FAN, low.length); i < end; i++) {
      if (low[i] < least) least = low[i];
      if (high[i] > most) most = high[i];
    }
    level.low[k] = least;
    level.high[k] = most;
  }
  return level;
}

class Channel {
  constructor(packed, samples) {
    Object.assign(this, packed, { samples, data: null });
    this.end = this.start + this.count / this.rate;
    this.pyramid = [{ low: samples, high: samples }];
    while (this.pyramid.at(-1).low.length > FAN) this.pyramid.push(coarser(this.pyramid.at(-1)));
    if (this.swings) this.quiet = this.slidingExtremes();
  }

  /** The first sample at or after a time. */
  index(time) {
    return clamp(Math.ceil((time - this.start) * this.rate - 1e-6), 0, this.count);
  }

  valueAt(time) {
    return this.samples[Math.floor((time - this.start) * this.rate + 1e-6)] ?? NaN;
  }

  /** The exact least and greatest sample in [from, to); the least is the greater if there is none. */
  extremes(from, to) {
    let first = this.index(from),
      stop = this.index(to),
      least = Infinity,
      most = -Infinity;
    for (let depth = 0; first < stop; depth++, first /= FAN, stop /= FAN) {
      const { low, high } = this.pyramid[depth];
      const isTop = depth === this.pyramid.length - 1;
      while (first < stop && (isTop || first % FAN || stop % FAN)) {
        const i = isTop || first % FAN ? first++ : --stop;
        if (low[i] < least) least = low[i];
        if (high[i] > most) most = high[i];
      }
    }
    return [least, most];
  }

  /** The extremes of the QUIET_SECONDS around each second. */
  slidingExtremes() {
    const size = Math.ceil(this.end - this.start);
    const quiet = { low: new Float32Array(size), high: new Float32Array(size) };
    for (let k = 0; k < size; k++) {
      const from = this.start + k + 0.5 - QUIET_SECONDS / 2;
      const pair = this.extremes(from, from + QUIET_SECONDS);
      quiet.low[k] = pair[0];
      quiet.high[k] = pair[1];
    }
    return quiet;
  }

  /** The extremes of the quietest window centred in [from, to): what plain extremes would hide. */
  quietest(from, to) {
    const { low, high } = this.quiet;
    const first = Math.max(0, Math.floor(from - this.start));
    let least = Infinity,
      most = -Infinity,
      swing = Infinity;
    for (let k = first, stop = Math.min(to - this.start, low.length); k < stop; k++) {
      if (high[k] >= low[k] && high[k] - low[k] < swing) {
        least = low[k];
        most = high[k];
        swing = most - least;
      }
    }
    return [least, most];
  }

  /** Write a value with as many digits as the channel resolves. */
  text(value) {
    if (Number.isNaN(value)) return "no data";
    if (this.levels) return this.levels[Math.round(value)] ?? "unknown";
    const fewest = clamp(Math.ceil(-Math.log10(this.step) - 1e-6), 0, 12);
    const isExact = digits => Math.abs(Number(this.step.toFixed(digits)) / this.step - 1) < 1e-9;
    const digits = [fewest, fewest + 1, fewest + 2].find(isExact) ?? fewest;
    return `${value.toFixed(digits)} ${this.unit}`.trim();
  }
}

function clamp(value, low, high) {
  return Math.max(low, Math.min(high, value));
}
