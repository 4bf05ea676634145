// Drawing a night on two canvases: the time axis, the signals, the events and the layout of rows.

// Times as text, and the window of time that is on show.

const SHORTEST_VIEW = 1;
const TICK_STEPS = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200];
const DAY = 86400;

/** Write seconds as h:mm:ss, with `digits` decimals. */
function elapsed(seconds, digits = 0) {
  const rounded = Number(Math.abs(seconds).toFixed(digits));
  const minutes = Math.floor(rounded / 60);
  const rest = (rounded - 60 * minutes).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
  const sign = seconds < 0 && rounded ? "-" : "";
  return `${sign}${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${rest}`;
}

/** Write the time of day, where the night has a clock, and else the time from its start. */
function clockTime(night, seconds, digits = 0) {
  if (night.clock === null) return elapsed(seconds, digits);
  const ofDay = ((Number((night.clock + seconds).toFixed(digits)) % DAY) + DAY) % DAY;
  return elapsed(ofDay, digits).replace(/^\d:/, "0$&");
}

function date(night, seconds) {
  return new Date(1000 * (night.clock + seconds)).toISOString().slice(0, 10);
}

function duration(seconds) {
  if (seconds < 120) return `${Number(seconds.toPrecision(3))} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** The time from `from` to `to`, laid over the pixels from `left` to `right`. */
class Axis {
  constructor(from, to, left, right) {
    Object.assign(this, { from, to, left, right, perPixel: (to - from) / (right - left) });
    this.grain = devicePixelRatio >= 2 ? 0.5 : 1; // The width of a column of samples.
  }

  x(time) {
    return this.left + (time - this.from) / this.perPixel;
  }

  time(x) {
    return this.from + (x - this.left) * this.perPixel;
  }

  /** Return the left edge and the width of an interval, which is never too thin to see. */
  bar(start, end, thinnest = 2) {
    const left = Math.max(this.x(start), this.left),
      right = Math.min(this.x(end), this.right);
    const width = Math.max(Math.round(right - left), thinnest);
    return [clamp(Math.round((left + right - width) / 2), this.left, this.right - width), width];
  }

  shows({ start, end }) {
    return end >= this.from && start <= this.to;
  }

  /** Return round times of day, far enough apart for their labels. */
  ticks(night) {
    const least = 72 * this.perPixel,
      offset = night.clock ?? 0;
    const step = TICK_STEPS.find(each => each >= least) ?? 3600 * Math.ceil(least / 3600);
    const ticks = [];
    for (let k = Math.ceil((this.from + offset) / step); k * step - offset <= this.to; k++) {
      const time = k * step - offset,
        text = clockTime(night, time, step < 1 ? 1 : 0);
      ticks.push({ x: this.x(time), text: step < 60 ? text : text.slice(0, -3) });
    }
    return ticks;
  }
}

// Drawing one channel. `box` is its row: {top, height}.

const INK = "#1f2933",
  MUTED = "#66727f",
  GRID = "#e4e8ec",
  GAP = "#c3cad1",
  UNSCORED = "#f1e9dc",
  OFF_SCALE = "#e0242b";
const TRACE = "#17466e",
  PALE = "#a9c6df";
const BLURRED = 0.6; // From this many seconds a pixel on, breaths run into each other.

function drawChannel(pen, axis, box, channel, scale) {
  if (channel.missing) {
    pen.fillStyle = MUTED;
    pen.fillText(channel.missing, axis.left + 8, box.top + box.height / 2);
    return null;
  }
  const columns = [];
  for (let x = axis.left; x < axis.right; x += axis.grain) {
    // A column takes in the sample in force at its left edge, which joins it to the one before.
    columns.push(channel.extremes(axis.time(x) - 1 / channel.rate, axis.time(x + axis.grain)));
  }
  const [low, high] = scale ?? scaleOf(channel, columns);
  const margin = Math.min(5, box.height / 8),
    bottom = box.top + box.height - margin;
  const y = value => bottom - clamp((value - low) / (high - low), 0, 1) * (box.height - 2 * margin);

  drawGaps(pen, axis, box, channel);
  if (channel.swings && low < 0 && high > 0) {
    pen.fillStyle = GRID;
    pen.fillRect(axis.left, Math.round(y(0)), axis.right - axis.left, 1);
  }
  if (axis.perPixel * channel.rate < 1.5) {
    drawLine(pen, axis, channel, y);
  } else if (channel.swings && axis.perPixel >= BLURRED) {
    drawColumns(pen, axis, columns, y, PALE);
    const quiet = columns.map(([least, most], k) => {
      const x = axis.left + k * axis.grain;
      return least > most
        ? [least, most]
        : channel.quietest(axis.time(x), axis.time(x + axis.grain));
    });
    drawColumns(pen, axis, quiet, y, TRACE);
  } else {
    drawColumns(pen, axis, columns, y, TRACE);
  }
  pen.fillStyle = OFF_SCALE;
  columns.forEach(([least, most], k) => {
    const x = axis.left + k * axis.grain - 1;
    if (most > high + channel.step) pen.fillRect(x, box.top + 1, 3, 4);
    if (least < low - channel.step) pen.fillRect(x, box.top + box.height - 5, 3, 4);
  });
  return [low, high];
}

/**
 * Fit what is in view, but let no pause swell into a signal. A spike must not flatten the rest,
 * except in a channel such as leak, whose peaks are what the reader looks for.
 */
function scaleOf(channel, columns) {
  if (channel.levels) return [0, channel.levels.length - 1];
  const known = columns.filter(([least, most]) => least <= most);
  if (!known.length) return [channel.zero - channel.span / 2, channel.zero + channel.span / 2];
  const lows = Float32Array.from(known, column => column[0]).sort();
  const highs = Float32Array.from(known, column => column[1])
    .sort()
    .reverse();
  const few = channel.showsPeaks ? 0 : Math.floor(known.length / 50);
  const room = Math.max(highs[few] - lows[few], channel.span) / 2;
  const low = Math.max(lows[0], lows[few] - room),
    high = Math.min(highs[0], highs[few] + room);
  const height = Math.max(high - low, channel.span / 3);
  // Widen it evenly, but not to below all values of the night: there is no negative leak.
  const bottom = Math.max(
    (low + high - height) / 2,
    channel.extremes(channel.start, channel.end)[0],
  );
  const step = 10 ** Math.floor(Math.log10(height / 3));
  return [
    Math.floor(bottom / step + 1e-4) * step,
    Math.ceil((bottom + height) / step - 1e-4) * step,
  ];
}

function drawGaps(pen, axis, box, channel) {
  pen.fillStyle = GAP;
  let painted = -Infinity;
  for (const [first, stop] of channel.gaps) {
    const start = channel.start + first / channel.rate,
      end = channel.start + stop / channel.rate;
    if (!axis.shows({ start, end }) || axis.x(end) < painted) continue;
    const [x, width] = axis.bar(start, end, 1);
    pen.fillRect(x, box.top + 1, width, box.height - 1);
    painted = x + width;
  }
}

function drawColumns(pen, axis, columns, y, colour) {
  pen.fillStyle = colour;
  columns.forEach(([least, most], k) => {
    if (least > most) return;
    // Whole pixels are quicker to fill, and a single one stays dark.
    const top = Math.floor(y(most) / axis.grain) * axis.grain;
    const bottom = Math.floor(y(least) / axis.grain) * axis.grain;
    pen.fillRect(axis.left + k * axis.grain, top, axis.grain, bottom - top + 1);
  });
}

/** Join the samples. A slow channel holds each value until the next, and is drawn so. */
function drawLine(pen, axis, channel, y) {
  const stop = Math.min(channel.index(axis.to) + 1, channel.count);
  const width = channel.swings ? 0 : 1 / channel.rate / axis.perPixel;
  let joined = false;
  pen.beginPath();
  for (let i = Math.max(channel.index(axis.from) - 1, 0); i < stop; i++) {
    const value = channel.samples[i],
      x = axis.x(channel.start + i / channel.rate);
    const known = !Number.isNaN(value);
    if (known) pen[joined ? "lineTo" : "moveTo"](x, y(value));
    if (known && (width || !joined)) pen.lineTo(x + (width || 1), y(value));
    joined = known;
  }
  pen.strokeStyle = TRACE;
  pen.lineWidth = 1;
  pen.lineJoin = "bevel";
  pen.stroke();
}

// Drawing events, stages and probabilities. `box` is their row: {top, height}.

const STAGE_COLOURS = {
  wake: "#e08e00",
  REM: "#c2599b",
  sleep: "#4f8fc4",
  N1: "#9cc7e8",
  N2: "#4f8fc4",
  N3: "#1d5689",
};
const THRESHOLD = "#e08e00";
const CHOSEN = "#fcf0be",
  SHADE = "#eef1f4";

/** Misses take the upper part of a lane and detections the lower, so neither hides the other. */
function partOf(mark, box, judged) {
  const top = box.top + 2,
    height = box.height - 4;
  if (!judged) return [top, height];
  return mark.outcome === "missed" ? [top, height / 2 - 0.5] : [top + height / 2, height / 2];
}

function drawLane(pen, axis, box, lane) {
  const visible = lane.marks.filter(mark => axis.shows(mark));
  // Mistakes go on top, where a crowd of hits cannot cover them.
  for (const marks of [visible.filter(mark => !isMistake(mark)), visible.filter(isMistake)]) {
    let painted = -Infinity,
      last = null;
    for (const mark of marks) {
      if (mark.outcome === last && axis.x(mark.end) < painted) continue;
      const [x, width] = axis.bar(mark.start, mark.end);
      const [top, height] = partOf(mark, box, lane.judged);
      pen.fillStyle = COLOURS[mark.outcome];
      pen.fillRect(x, top, width, height);
      [painted, last] = [x + width, mark.outcome];
      if (height >= 12 && axis.perPixel < 1.5) labelMark(pen, mark, x, width, top + height / 2);
    }
  }
  if (lane.failure) {
    pen.fillStyle = COLOURS.missed;
    if (box.height >= 20) pen.fillText("Failed", axis.left + 4, box.top + box.height - 9);
  }
}

function labelMark(pen, mark, x, width, middle) {
  if (mark.start === mark.end) {
    pen.beginPath();
    for (const [dx, dy] of [
      [-6, 0],
      [0, -6],
      [6, 0],
      [0, 6],
    ])
      pen.lineTo(x + 1 + dx, middle + dy);
    pen.fill();
    pen.fillStyle = INK;
    pen.fillText(mark.why ? mark.cause : wordFor(mark.type), x + 10, middle);
    return;
  }
  const type = wordFor(mark.type);
  const texts = mark.why ? [`${type}: ${mark.cause}`, mark.cause] : [type];
  texts.push(parseInt(type) ? `${parseInt(type)}` : `${type.slice(0, 3)}.`); // A run has a count.
  const fitting = texts.find(text => pen.measureText(text).width + 6 <= width);
  pen.fillStyle = ["found", "central", "rera", "not scored", "arousal"].includes(mark.outcome) ? INK : "#fff";
  if (fitting) pen.fillText(fitting, x + 3, middle + 0.5);
}

function drawStages(pen, axis, box, stages) {
  const used = Object.keys(STAGE_COLOURS).filter(name => stages.some(stage => stage[2] === name));
  const height = (box.height - 4) / used.length;
  for (const [start, end, name] of stages) {
    if (!axis.shows({ start, end })) continue;
    const [x, width] = axis.bar(start, end, 1),
      top = box.top + 2 + height * used.indexOf(name);
    pen.fillStyle = STAGE_COLOURS[name];
    pen.fillRect(x, top, width, height);
    if (box.height >= 24 && width > 60) {
      const below = top < box.top + box.height / 2 - 2;
      pen.fillStyle = used.length > 1 ? MUTED : INK;
      pen.fillText(name, x + 3, below ? box.top + box.height - 8 : box.top + 9);
    }
  }
}

function drawProbabilities(pen, axis, box, channel) {
  drawChannel(pen, axis, box, channel, [0, 1]);
  const margin = Math.min(5, box.height / 8);
  const y = box.top + margin + (1 - channel.threshold) * (box.height - 2 * margin);
  pen.fillStyle = THRESHOLD;
  for (let x = axis.left; x < axis.right; x += 8) pen.fillRect(x, Math.round(y), 4, 1);
  return [0, 1];
}

/** Shade intervals from top to bottom of a box, behind what is drawn later. */
function shade(pen, axis, box, intervals, colour) {
  pen.fillStyle = colour;
  for (const each of intervals) {
    if (!axis.shows(each)) continue;
    const [x, width] = axis.bar(each.start, each.end, each.start === each.end ? 6 : 1);
    pen.fillRect(x, box.top, width, box.height);
  }
}

// The two canvases: which rows they have, and drawing them.

const FONT = '11px system-ui, "Segoe UI", Helvetica, Arial, sans-serif';
const RULER = 20,
  NARROW = 720,
  LEAST_ROW = 44,
  MOST_ROW = 260;

/** Give a canvas its height, clear it, and return a pen that counts in CSS pixels. */
function penFor(canvas, height) {
  canvas.style.height = `${height}px`;
  const width = canvas.clientWidth,
    ratio = devicePixelRatio;
  const size = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, width, height);
  pen.font = FONT;
  pen.textBaseline = "middle";
  return pen;
}

const measuring = document.createElement("canvas").getContext("2d");

/** Leave room on the left for the longest name of a row, up to a third of the width. */
function axisOver(canvas, night, from, to) {
  const width = Math.max(canvas.clientWidth, 160);
  measuring.font = `600 ${FONT}`;
  const names = [...night.lanes, ...night.channels].map(row => row.name);
  const longest = Math.max(...names.map(name => measuring.measureText(name).width));
  const left = Math.min(Math.max(Math.ceil(longest) + 12, width > NARROW ? 132 : 84), width / 3);
  return new Axis(from, to, Math.round(left), width - (width > NARROW ? 10 : 4));
}

/** Stack the rows: events have a fixed height, and the signals share what is left. */
function layOut(night, room) {
  const rows = night.stages.length ? [{ name: "Stage", stages: night.stages, height: 36 }] : [];
  for (const lane of night.lanes) {
    rows.push({ name: lane.name, lane, height: lane.judged ? 34 : 20 });
    const channel = lane.probabilities;
    if (channel) rows.push({ name: "probability", channel, isProbability: true, height: 44 });
  }
  const weight = channel =>
    channel.levels ? 0.5 : channel.isMain && !channel.missing ? 2.5 : 1;
  const total = night.channels.reduce((sum, channel) => sum + weight(channel), 0);
  const left = room - RULER - rows.reduce((sum, row) => sum + row.height, 0);
  for (const channel of night.channels) {
    const share = Math.floor((left * weight(channel)) / total);
    const height = clamp(
      share,
      LEAST_ROW * Math.min(weight(channel), 1.5),
      MOST_ROW * weight(channel),
    );
    rows.push({ name: channel.name, channel, height });
  }
  let top = RULER;
  for (const row of rows) [row.top, top] = [top, top + row.height];
  return { rows, height: top };
}

/** Draw the view, and return its axis and rows for the pointer to look things up in. */
function drawChart(canvas, night, view, chosen) {
  const { rows, height } = layOut(night, canvas.parentNode.clientHeight);
  const pen = penFor(canvas, height),
    axis = axisOver(canvas, night, view.from, view.to);
  const body = { top: RULER, height: height - RULER };
  const events = night.lanes.find(lane => !lane.minor && !lane.judged);
  if (events && axis.perPixel < 2) shade(pen, axis, body, events.marks, SHADE);
  if (chosen) shade(pen, axis, body, [chosen], CHOSEN);
  drawRuler(pen, axis, night, 0, height);
  for (const row of rows) {
    pen.fillStyle = GRID;
    pen.fillRect(0, row.top, axis.right, 1);
    pen.save();
    pen.beginPath();
    pen.rect(axis.left, row.top, axis.right - axis.left, row.height);
    pen.clip();
    let scale = null;
    if (row.stages) drawStages(pen, axis, row, row.stages);
    else if (row.isProbability) scale = drawProbabilities(pen, axis, row, row.channel);
    else if (row.channel) scale = drawChannel(pen, axis, row, row.channel);
    else {
      if (row.lane.judged) shade(pen, axis, row, night.unscored, UNSCORED);
      drawLane(pen, axis, row, row.lane);
    }
    pen.restore();
    labelRow(pen, axis, row, scale);
  }
  return { axis, rows, height };
}

function drawRuler(pen, axis, night, top, lines) {
  pen.textAlign = "center";
  for (const { x, text } of axis.ticks(night)) {
    pen.fillStyle = GRID;
    if (lines) pen.fillRect(Math.round(x), top + RULER - 4, 1, lines);
    pen.fillStyle = MUTED;
    const half = pen.measureText(text).width / 2;
    if (x + half <= axis.right + 4) pen.fillText(text, x, top + RULER / 2 - 1);
  }
  pen.textAlign = "left";
}

function labelRow(pen, axis, row, scale) {
  const { channel } = row,
    middle = row.top + row.height / 2;
  const isWide = axis.left > 100,
    unit = scale && !channel.levels ? channel.unit : "";
  const below = unit && row.height >= (isWide ? 36 : 64);
  pen.fillStyle = row.isProbability ? MUTED : INK;
  pen.font = row.isProbability ? FONT : `600 ${FONT}`;
  pen.fillText(shortened(pen, row.name, axis.left - 8), 5, below ? middle - 6 : middle);
  pen.font = FONT;
  pen.fillStyle = MUTED;
  if (below) pen.fillText(shortened(pen, unit, axis.left - 8), 5, middle + 7);
  if (!scale) return;
  if (channel.levels) {
    const now = channel.text(channel.valueAt((axis.from + axis.to) / 2));
    if (axis.perPixel < 2) pen.fillText(now, (axis.left + axis.right) / 2, middle);
    return;
  }
  pen.textAlign = "right";
  const [low, high] = scale.map(value => String(Number(value.toPrecision(4))));
  pen.fillText(high, axis.left - 4, row.top + 8);
  pen.fillText(low, axis.left - 4, row.top + row.height - 6);
  pen.textAlign = "left";
}

/** Cut a name in the middle, since the names of files and functions differ at either end. */
function shortened(pen, text, width) {
  let short = text;
  for (
    let kept = Math.min(text.length, 40);
    kept > 2 && pen.measureText(short).width > width;
    kept--
  ) {
    short = `${text.slice(0, kept >> 1)}…${text.slice(-((kept - 1) >> 1))}`;
  }
  return short;
}

/** Draw the whole night in thin lanes, with a frame around the view. Return its axis. */
function drawOverview(canvas, night, view) {
  const lanes = night.lanes.filter(lane => !lane.minor);
  const rows = lanes.map(lane => ({ lane, height: lane.judged ? 16 : 11 }));
  if (night.stages.length) rows.unshift({ stages: night.stages, height: 18 });
  if (!lanes.some(lane => lane.marks.length) && night.channels.length) {
    rows.push({ channel: night.channels[0], height: 30 });
  }
  const height = rows.reduce((sum, row) => sum + row.height, 4);
  const pen = penFor(canvas, height + RULER - 2),
    axis = axisOver(canvas, night, night.start, night.end);
  shade(pen, axis, { top: 2, height: height - 2 }, night.unscored, UNSCORED);
  let top = 3;
  for (const row of rows) {
    [row.top, top] = [top, top + row.height];
    if (row.stages) drawStages(pen, axis, row, row.stages);
    if (row.lane) drawLane(pen, axis, row, row.lane);
    if (row.channel) drawChannel(pen, axis, row, row.channel);
    pen.fillStyle = MUTED;
    const name = (row.lane ?? row.channel)?.name ?? "Stage";
    pen.fillText(shortened(pen, name, axis.left - 8), 5, row.top + row.height / 2);
  }
  drawRuler(pen, axis, night, height, 0);
  const [x, width] = axis.bar(view.from, view.to, 4);
  pen.fillStyle = "#0b6cb514";
  pen.fillRect(x, 1, width, height);
  pen.strokeStyle = "#0b6cb5";
  pen.lineWidth = 1.5;
  pen.strokeRect(x, 1.5, width, height - 1);
  return axis;
}
