// What the user does: choosing a night, stepping through marks, pointing, zooming and the address.

// The night as page.py wrote it, and the marks that `n` and `p` step through.

const isMistake = mark => mark.outcome === "missed" || mark.outcome === "false alarm";
const wordFor = name => ({ found: "hit", rera: "RERA" })[name] ?? name;
const nameOf = mark => `${mark.outcome},${mark.type},${mark.start}`;

async function openNight(element) {
  const night = JSON.parse(element.textContent);
  const open = async packed => new Channel(packed, await unpack(packed));
  night.channels = await Promise.all(night.channels.map(open));
  for (const lane of night.lanes) {
    lane.marks.sort((a, b) => a.start - b.start);
    for (const mark of lane.marks) Object.assign(mark, { lane, detector: lane.name });
    if (lane.probabilities) lane.probabilities = await open(lane.probabilities);
  }
  night.marks = night.lanes.flatMap(lane => lane.marks).sort((a, b) => a.start - b.start);
  night.hasMistakes = night.marks.some(isMistake);
  return night;
}

/**
 * Return the marks that fit every filter, such as {detector: "aasm", cause: "timing"}.
 *
 * They are mistakes, unless a filter asks for something else (hits, or the events of a row that
 * nothing judges), or the night has no mistake.
 */
function stopsOf(night, filters) {
  const set = Object.entries(filters).filter(([, value]) => value);
  const isAsked = set.some(([name]) => name !== "detector" && name !== "class");
  const isStop = ({ lane }) =>
    isAsked || (!lane.judged && (filters.detector || !(night.hasMistakes || lane.minor)));
  return night.marks.filter(
    mark => set.every(([name, value]) => mark[name] === value) && (isMistake(mark) || isStop(mark)),
  );
}

/** Return the mark after or before the chosen one or, if that is out of sight, the view's middle. */
function neighbour(marks, chosen, view, direction) {
  const place = marks.indexOf(chosen);
  if (place >= 0 && chosen.end >= view.from && chosen.start <= view.to) {
    return marks.at((place + direction) % marks.length);
  }
  const middle = (view.from + view.to) / 2;
  if (direction > 0) return marks.find(mark => mark.start >= middle) ?? marks[0];
  return marks.findLast(mark => mark.start < middle) ?? marks.at(-1);
}

/** Say what a mark is, and then what was measured on it. */
function describe(night, mark) {
  let text = `${mark.lane.name}: ${wordFor(mark.type)} at ${clockTime(night, mark.start)}`;
  if (mark.lane.judged) text += `, ${wordFor(mark.outcome)}`;
  if (mark.why && mark.cause !== mark.outcome) text += ` (${mark.cause})`;
  return [`${text}. ${mark.why ?? ""}`.trim(), mark.facts ?? ""];
}

// What lies under the pointer. Users' text only ever becomes text nodes.

const $ = id => document.getElementById(id);

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** Return the marks at a point of the chart: of its lane or of any, with mistakes first. */
function marksAt(night, { axis, rows }, x, y) {
  const row = rows.find(each => y >= each.top && y < each.top + each.height);
  const time = axis.time(x),
    slack = 3 * axis.perPixel;
  const distance = mark => Math.max(mark.start - time, time - mark.end, 0);
  const lanes = row?.lane ? [row.lane] : night.lanes;
  const near = lanes.flatMap(lane => lane.marks.filter(mark => distance(mark) <= slack));
  near.sort((a, b) => isMistake(b) - isMistake(a) || distance(a) - distance(b));
  return near.slice(0, row?.lane ? 2 : 1);
}

function showTip(night, drawn, pointer) {
  const { axis, rows } = drawn,
    frame = $("chart").getBoundingClientRect();
  const x = pointer.clientX - frame.left,
    time = axis.time(x);
  if (x < axis.left || x > axis.right) return hideTip();
  const values = [];
  for (const [k, row] of rows.entries()) {
    if (row.stages) {
      const stage = row.stages.find(([start, end]) => start <= time && time < end);
      values.push(["Stage", stage?.[2] ?? "not staged"]);
    } else if (row.channel) {
      values.push([
        row.isProbability ? rows[k - 1].name : row.name,
        valueText(row.channel, axis, x),
      ]);
    }
  }
  const digits = axis.perPixel < 0.1 ? 2 : axis.perPixel < 1 ? 1 : 0;
  const marks = marksAt(night, drawn, x, pointer.clientY - frame.top);
  const tip = $("tip");
  tip.replaceChildren(
    element("b", clockTime(night, time, digits)),
    ` · ${time.toFixed(digits)} s from the start`,
    element("dl", ...values.flatMap(([name, text]) => [element("dt", name), element("dd", text)])),
    ...marks
      .map(mark => describe(night, mark))
      .map(([a, b]) => element("p", a, element("small", b))),
  );
  tip.hidden = $("cursor").hidden = false;
  const fitsRight = pointer.clientX + 16 + tip.offsetWidth < innerWidth;
  const left = fitsRight ? pointer.clientX + 16 : pointer.clientX - 16 - tip.offsetWidth;
  tip.style.left = `${Math.max(4, left)}px`;
  tip.style.top = `${Math.max(4, Math.min(pointer.clientY + 16, innerHeight - tip.offsetHeight - 4))}px`;
  Object.assign($("cursor").style, { left: `${x}px`, height: `${drawn.height}px` });
}

/** One value, or the range of those that share the pixel. */
function valueText(channel, axis, x) {
  const [least, most] = channel.extremes(axis.time(x), axis.time(x + 1));
  if (axis.perPixel < BLURRED || channel.levels || !(least < most)) {
    return channel.text(channel.valueAt(axis.time(x)));
  }
  return `${parseFloat(channel.text(least))} to ${channel.text(most)}`;
}

function hideTip() {
  $("tip").hidden = $("cursor").hidden = true;
}

// Wheel, pointers and keys, turned into calls on the viewer.

const TAP_PIXELS = 4;

function listenToChart(canvas, viewer) {
  const pointers = new Map(); // The x of each finger or button that is down.
  let travelled = 0;
  const xOf = event => event.clientX - canvas.getBoundingClientRect().left;

  canvas.addEventListener(
    "wheel",
    event => {
      if (xOf(event) < viewer.axis.left) return; // Over the names, it scrolls through the rows.
      event.preventDefault();
      const pixels = event.deltaMode ? 30 : 1,
        { axis } = viewer;
      const sideways = event.shiftKey ? event.deltaX || event.deltaY : event.deltaX;
      if (Math.abs(sideways) >= Math.abs(event.deltaY))
        return viewer.pan(sideways * pixels * axis.perPixel);
      // A pinch on a touchpad arrives as a slow wheel with the control key.
      const turned = clamp(event.deltaY * pixels * (event.ctrlKey ? 4 : 1), -300, 300);
      viewer.zoom(Math.exp(turned / 300), axis.time(xOf(event)));
    },
    { passive: false },
  );

  canvas.addEventListener("pointerdown", event => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    if (!pointers.size) travelled = 0;
    pointers.set(event.pointerId, xOf(event));
  });

  canvas.addEventListener("pointermove", event => {
    if (!pointers.has(event.pointerId)) return viewer.point(event);
    const before = pointers.get(event.pointerId),
      now = xOf(event),
      { axis } = viewer;
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    pointers.set(event.pointerId, now);
    travelled += Math.abs(now - before);
    if (other === undefined) return viewer.pan((before - now) * axis.perPixel);
    const apart = x => Math.max(Math.abs(x - other), 20);
    viewer.zoom(apart(before) / apart(now), axis.time(other));
  });

  canvas.addEventListener("pointerup", event => {
    if (pointers.delete(event.pointerId) && travelled < TAP_PIXELS) viewer.tap(event);
  });
  canvas.addEventListener("pointercancel", event => pointers.delete(event.pointerId));
  canvas.addEventListener("pointerleave", event => event.pointerType === "touch" || hideTip());

  let before = null; // The clicks of a double click are taps too, and their choice is taken back.
  let atPress = null;
  canvas.addEventListener("pointerdown", () => (atPress = viewer.chosen));
  canvas.addEventListener("click", event => event.detail === 1 && (before = atPress));
  canvas.addEventListener("dblclick", event => {
    viewer.chosen = before;
    viewer.zoom(1 / 4, viewer.axis.time(xOf(event)));
  });
}

function listenToOverview(canvas, viewer) {
  const go = event => {
    const time = viewer.overview.time(event.clientX - canvas.getBoundingClientRect().left);
    viewer.centre(time, viewer.isWhole ? usualView() : viewer.length);
  };
  canvas.addEventListener("pointerdown", event => {
    canvas.setPointerCapture(event.pointerId);
    go(event);
  });
  canvas.addEventListener(
    "pointermove",
    event => canvas.hasPointerCapture(event.pointerId) && go(event),
  );
}

function listenToKeys(viewer) {
  const actions = {
    n: () => viewer.step(1),
    p: () => viewer.step(-1),
    ArrowLeft: () => viewer.pan(-viewer.length / 5),
    ArrowRight: () => viewer.pan(viewer.length / 5),
    PageUp: () => viewer.pan(-viewer.length),
    PageDown: () => viewer.pan(viewer.length),
    Home: () => viewer.centre(viewer.night.start, viewer.length),
    End: () => viewer.centre(viewer.night.end, viewer.length),
    ArrowUp: () => viewer.zoom(1 / 2),
    ArrowDown: () => viewer.zoom(2),
    0: () => viewer.show(viewer.night.start, viewer.night.end),
    Escape: () => ($("help").open = false),
  };
  Object.assign(actions, { "+": actions.ArrowUp, "=": actions.ArrowUp, "-": actions.ArrowDown });
  addEventListener("keydown", event => {
    const isForList = event.target.tagName === "SELECT" && event.key.length > 1;
    if (event.ctrlKey || event.metaKey || event.altKey || isForList || !actions[event.key]) return;
    event.preventDefault();
    actions[event.key]();
  });
  const buttons = { next: "n", previous: "p", in: "+", out: "-", whole: "0" };
  for (const [id, key] of Object.entries(buttons)) $(id).addEventListener("click", actions[key]);
}

/** A list keeps the focus while the keyboard works it. After the mouse, the keys go to the chart. */
function listenToList(list, act) {
  let byPointer = false;
  list.addEventListener("pointerdown", () => (byPointer = true));
  list.addEventListener("keydown", () => (byPointer = false));
  list.addEventListener("change", () => {
    if (byPointer) $("chart").focus({ preventScroll: true });
    act();
  });
}

// The state of the page: the night, its stretch in view, the filters and the chosen mark.
// The address holds all of it.

const LISTS = [...document.querySelectorAll("#stepping select")];
const usualView = () => (innerWidth > NARROW ? 300 : 120);

class Viewer {
  night = null;
  view = { from: 0, to: 1 };
  stops = [];
  chosen = null;

  get length() {
    return this.view.to - this.view.from;
  }

  get isWhole() {
    return this.length >= this.night.end - this.night.start - 0.01;
  }

  get axis() {
    return axisOver($("chart"), this.night, this.view.from, this.view.to);
  }

  get filters() {
    return Object.fromEntries(LISTS.map(list => [list.id, list.value]));
  }

  /** Open a night, and keep only that one in memory. Return false if another took its place. */
  async open(index) {
    $("record").selectedIndex = index;
    const opening = (this.opening = openNight(document.querySelectorAll(".night")[index]));
    const night = await opening;
    if (opening !== this.opening) return false;
    Object.assign(this, { night, chosen: null });
    $("key").replaceChildren(...keyOf(night).map(keyEntry));
    this.useFilters();
    this.show(night.start, night.end);
    return true;
  }

  /** Find the stops, and write beside each choice how many there would be with it. */
  useFilters() {
    const { night, filters } = this;
    this.stops = stopsOf(night, filters);
    for (const list of LISTS) {
      for (const option of list.options) {
        const count = stopsOf(night, { ...filters, [list.id]: option.value }).length;
        option.textContent = `${option.dataset.label} (${count})`;
      }
    }
    $("next").disabled = $("previous").disabled = !this.stops.length;
  }

  show(from, to) {
    const { start, end } = this.night,
      length = clamp(to - from, SHORTEST_VIEW, end - start);
    const first = clamp((from + to - length) / 2, start, end - length);
    this.view = { from: first, to: first + length };
    hideTip();
    this.redraw();
    // Browsers limit how often the address may change.
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.writeAddress(), 120);
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => this.draw());
  }

  centre(time, length) {
    this.show(time - length / 2, time + length / 2);
  }

  pan(seconds) {
    this.show(this.view.from + seconds, this.view.to + seconds);
  }

  zoom(factor, about = (this.view.from + this.view.to) / 2) {
    const by = Math.max(factor, SHORTEST_VIEW / this.length);
    this.show(about + (this.view.from - about) * by, about + (this.view.to - about) * by);
  }

  fit({ start, end }) {
    this.centre((start + end) / 2, Math.max(usualView(), 1.5 * (end - start)));
  }

  /** Go to the next or the previous stop, and zoom to fit it. */
  step(direction) {
    const { stops, chosen, view } = this;
    if (!stops.length) return;
    const afresh = this.isWhole && !stops.includes(chosen);
    const first = stops.at(direction > 0 ? 0 : -1);
    this.choose(afresh ? first : neighbour(stops, chosen, view, direction), true);
  }

  /** Choose a mark, or none, as a new entry in the browser's history. */
  choose(mark, fits) {
    this.flushAddress();
    this.chosen = mark;
    if (mark && fits) this.fit(mark);
    this.redraw();
    this.writeAddress("pushState");
  }

  /** The filters have changed: stay on the chosen mark if it still fits, or go to the first. */
  refilter() {
    clearTimeout(this.timer); // The lists already hold the next entry's filters.
    this.timer = null;
    this.useFilters();
    this.choose(this.stops.includes(this.chosen) ? this.chosen : (this.stops[0] ?? null), true);
  }

  async changeNight(index) {
    this.flushAddress();
    if (await this.open(index)) this.writeAddress("pushState");
  }

  point(event) {
    if (this.drawn) showTip(this.night, this.drawn, event);
  }

  tap(event) {
    const { left, top } = $("chart").getBoundingClientRect();
    const [mark = null] = marksAt(this.night, this.drawn, event.clientX - left, event.clientY - top);
    if (mark !== this.chosen) this.choose(mark, false);
    this.point(event);
  }

  draw() {
    const { night, view } = this;
    this.frame = null;
    const day = night.clock === null ? "" : `${date(night, view.from)}  `;
    const times = [view.from, view.to].map(time => clockTime(night, time)).join(" to ");
    $("position").value = `${day}${times} (${duration(this.length)})`;
    const [place, text, small] = this.caption();
    if (place + text + small !== $("caption").textContent) {
      $("caption").replaceChildren(element("b", place), text, element("small", small));
    }
    this.overview = drawOverview($("overview"), night, view);
    this.drawn = drawChart($("chart"), night, view, this.chosen);
  }

  caption() {
    const { night, chosen, stops } = this;
    if (chosen) {
      const place = stops.indexOf(chosen) + 1;
      return [place ? `${place} of ${stops.length}. ` : "", ...describe(night, chosen)];
    }
    const noun = stops.every(isMistake) ? "mistake" : "event";
    const none = Object.values(this.filters).some(Boolean)
      ? "Nothing in this night fits the filters. "
      : "";
    const hint = stops.length ? `Press n or › for the next ${noun}. ` : none;
    return ["", night.summary, `${hint}Use the wheel or two fingers to zoom, and drag to move.`];
  }

  flushAddress() {
    if (this.timer) this.writeAddress();
  }

  writeAddress(method = "replaceState") {
    clearTimeout(this.timer);
    this.timer = null;
    $("problem").hidden = true;
    const [from, to] = [this.view.from, this.view.to].map(time => Number(time.toFixed(2)));
    const mark = this.chosen && { row: this.chosen.lane.name, mark: nameOf(this.chosen) };
    const parts = Object.entries({ record: this.night.name, ...this.filters, ...mark, from, to });
    const address = new URLSearchParams(parts.filter(([, value]) => value !== ""));
    try {
      history[method](null, "", `#${address}`);
    } catch {
      // A notebook's frame has no address, and Safari refuses many changes in a short time.
    }
  }

  /** Go where the address says. If the file lacks a part of it, say so and choose no mark. */
  async readAddress() {
    clearTimeout(this.timer);
    const address = new URLSearchParams(location.hash.slice(1));
    const problems = [];
    const find = (list, value, noun) => {
      const index = [...list.options].findIndex(option => option.value === value);
      if (value && index < 0) problems.push(`This file has no ${noun} “${value}”.`);
      return Math.max(index, 0);
    };
    const index = find($("record"), address.get("record"), "night");
    const isThisNight = !problems.length;
    for (const list of LISTS) list.selectedIndex = find(list, address.get(list.id), list.id);
    const isOpen = index === $("record").selectedIndex && this.night?.name === $("record").value;
    if (!isOpen && !(await this.open(index))) return;
    this.useFilters();
    this.chosen = problems.length ? null : markAt(this.night, address, problems);
    const [from, to] = ["from", "to"].map(name => parseFloat(address.get(name)));
    if (isThisNight && Number.isFinite(from)) {
      this.show(from, Number.isFinite(to) && to > from ? to : from + usualView());
    } else if (this.chosen) this.fit(this.chosen);
    else this.show(this.night.start, this.night.end);
    clearTimeout(this.timer); // The address stays as it was given.
    this.timer = null;
    if (!isThisNight) problems.push(`It shows “${this.night.name}” instead.`);
    $("problem").textContent = problems.join(" ");
    $("problem").hidden = !problems.length;
  }
}

/** Return the mark that an address names. If the night lacks it, add that to `problems`. */
function markAt(night, address, problems) {
  if (!address.has("mark")) return null;
  const row = address.get("row"),
    lane = night.lanes.find(each => each.name === row);
  const mark = lane?.marks.find(each => nameOf(each) === address.get("mark"));
  if (row && !lane) problems.push(`This night has no detector “${row}”.`);
  else if (!mark) problems.push("This night does not have the event that the address names.");
  return mark ?? null;
}

/** List the background and the words of everything that the night's rows draw. */
function keyOf(night) {
  const used = new Set(night.marks.map(mark => mark.outcome));
  const key = Object.keys(COLOURS)
    .filter(name => used.has(name))
    .map(name => [COLOURS[name], wordFor(name)]);
  for (const [name, colour] of Object.entries(STAGE_COLOURS)) {
    if (night.stages.some(stage => stage[2] === name)) key.push([colour, `stage: ${name}`]);
  }
  if (night.channels.some(channel => channel.gaps.length)) key.push([GAP, "gap: no data"]);
  if (night.unscored.length) key.push([UNSCORED, "time not scored"]);
  const rated = night.lanes.find(lane => lane.probabilities)?.probabilities;
  if (rated) {
    const line = colour => `linear-gradient(${colour}, ${colour}) center / 100% 2px no-repeat`;
    key.push([line(TRACE), "probability, from 0 at the bottom to 1 at the top"]);
    key.push([line(THRESHOLD), `threshold: ${rated.threshold}`]);
  }
  if (night.channels.some(channel => channel.count)) key.push([OFF_SCALE, "off the scale"]);
  return key;
}

function keyEntry([background, words]) {
  const swatch = element("i");
  swatch.style.background = background;
  return element("span", swatch, words);
}

async function start(viewer) {
  await viewer.readAddress();
  listenToChart($("chart"), viewer);
  listenToOverview($("overview"), viewer);
  listenToKeys(viewer);
  listenToList($("record"), () => viewer.changeNight($("record").selectedIndex));
  for (const list of LISTS) listenToList(list, () => viewer.refilter());
  addEventListener("popstate", () => viewer.readAddress());
  new ResizeObserver(() => viewer.redraw()).observe(document.querySelector("main"));
}

const viewer = new Viewer();
start(viewer).catch(error => {
  $("caption").textContent = `This page needs a browser of 2023 or later. ${error}`;
  throw error;
});
