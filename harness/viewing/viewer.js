// What the user does: choosing a night, stepping through marks, pointing, zooming and the address.

// A night as page.py wrote it, made ready to draw, and the stops that `n` and `p` visit.

const isMistake = mark => mark.outcome === "missed" || mark.outcome === "false alarm";
const wordFor = name => ({ found: "hit", rera: "RERA" })[name] ?? name;

async function openNight(element) {
  const night = JSON.parse(element.textContent);
  const open = async packed => new Channel(packed, await unpack(packed));
  night.channels = await Promise.all(night.channels.map(open));
  for (const lane of night.lanes) {
    lane.marks.sort((a, b) => a.start - b.start);
    for (const mark of lane.marks) mark.lane = lane;
    if (lane.probabilities) lane.probabilities = await open(lane.probabilities);
  }
  night.filters = filtersOf(night);
  return night;
}

/** List the sets of marks to step through: all mistakes, by cause, by class and by lane. */
function filtersOf(night) {
  const marks = night.lanes.flatMap(lane => lane.marks).sort((a, b) => a.start - b.start);
  const mistakes = marks.filter(isMistake);
  const filters = [{ id: "", label: "All mistakes", marks: mistakes }];
  for (const cause of night.causes) {
    const own = mistakes.filter(mark => mark.cause === cause);
    filters.push({ id: cause, label: `Cause: ${cause}`, marks: own });
  }
  const classes = new Set(mistakes.map(mark => mark.class));
  for (const name of classes.size > 1 ? [...classes].filter(Boolean).sort() : []) {
    const own = mistakes.filter(mark => mark.class === name);
    filters.push({ id: `class:${name}`, label: `Mistakes in ${wordFor(name)}`, marks: own });
  }
  const judged = night.lanes.filter(lane => lane.marks.some(isMistake));
  for (const lane of judged.length > 1 ? judged : []) {
    const own = lane.marks.filter(isMistake);
    filters.push({ id: `mistakes:${lane.name}`, label: `Mistakes of ${lane.name}`, marks: own });
  }
  for (const lane of night.lanes) {
    const own = lane.marks.filter(mark => mark.outcome !== "missed");
    filters.push({ id: `events:${lane.name}`, label: `Events: ${lane.name}`, marks: own });
  }
  return filters.filter(filter => filter.marks.length);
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
  let text = `${mark.lane.name}: ${mark.type} at ${clockTime(night, mark.start)}`;
  if (mark.lane.judged) text += `, ${wordFor(mark.outcome)}`;
  if (mark.cause && mark.cause !== mark.outcome) text += ` (${mark.cause})`;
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
  canvas.addEventListener("dblclick", event => viewer.zoom(1 / 4, viewer.axis.time(xOf(event))));
}

function listenToOverview(canvas, viewer) {
  const go = event => {
    const time = viewer.overview.time(event.clientX - canvas.getBoundingClientRect().left);
    viewer.centre(time, viewer.isWhole ? USUAL_VIEW : viewer.length);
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

// The state of the page: which night, which stretch of it, and which mark. The address mirrors it.

const USUAL_VIEW = innerWidth > NARROW ? 300 : 120;

class Viewer {
  night = null;
  view = { from: 0, to: 1 };
  filter = null;
  chosen = null;

  get length() {
    return this.view.to - this.view.from;
  }

  get isWhole() {
    return this.length >= this.night.end - this.night.start - 0.01;
  }

  get axis() {
    return axisOver($("chart"), this.view.from, this.view.to);
  }

  /** Open a night, and keep only that one in memory. */
  async open(index) {
    const opening = (this.opening = openNight(document.querySelectorAll(".night")[index]));
    const night = await opening;
    if (opening !== this.opening) return;
    Object.assign(this, { night, chosen: null });
    $("record").selectedIndex = index;
    const options = night.filters.map(
      ({ id, label, marks }) => new Option(`${label} (${marks.length})`, id),
    );
    $("cause").replaceChildren(...options);
    $("stepping").hidden = !options.length;
    const used = new Set(night.lanes.flatMap(lane => lane.marks.map(mark => mark.outcome)));
    $("key").replaceChildren(
      ...Object.keys(COLOURS)
        .filter(name => used.has(name))
        .map(keyEntry),
    );
    this.useFilter(this.filter?.id);
    this.show(night.start, night.end);
  }

  useFilter(id) {
    this.filter = this.night.filters.find(filter => filter.id === id) ?? this.night.filters[0];
    $("cause").value = this.filter?.id;
  }

  show(from, to) {
    const { start, end } = this.night,
      length = clamp(to - from, SHORTEST_VIEW, end - start);
    const first = clamp((from + to - length) / 2, start, end - length);
    this.view = { from: first, to: first + length };
    hideTip();
    this.frame ??= requestAnimationFrame(() => this.draw());
    // Browsers limit how often the address may change.
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.writeAddress(), 120);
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

  /** Go to the next or the previous mark. A close zoom is kept, if the mark fits into it. */
  step(direction) {
    if (!this.filter) return;
    const { marks } = this.filter,
      afresh = this.isWhole && !marks.includes(this.chosen);
    const mark = afresh
      ? marks.at(direction > 0 ? 0 : -1)
      : neighbour(marks, this.chosen, this.view, direction);
    const length = this.isWhole || this.length > 3600 ? USUAL_VIEW : this.length;
    this.chosen = mark;
    this.centre((mark.start + mark.end) / 2, Math.max(length, 1.5 * (mark.end - mark.start)));
  }

  point(event) {
    if (this.drawn) showTip(this.night, this.drawn, event);
  }

  tap(event) {
    const frame = $("chart").getBoundingClientRect();
    const marks = marksAt(
      this.night,
      this.drawn,
      event.clientX - frame.left,
      event.clientY - frame.top,
    );
    this.chosen = marks[0] ?? null;
    this.pan(0);
    this.point(event);
  }

  draw() {
    const { night, view } = this;
    this.frame = null;
    this.overview = drawOverview($("overview"), night, view);
    this.drawn = drawChart($("chart"), night, view, this.chosen);
    const day = night.clock === null ? "" : `${date(night, view.from)}  `;
    const times = [view.from, view.to].map(time => clockTime(night, time)).join(" to ");
    $("position").value = `${day}${times} (${duration(this.length)})`;
    const caption = this.caption();
    if (caption.join() === this.told) return;
    this.told = caption.join();
    $("caption").replaceChildren(
      element("b", caption[0]),
      caption[1],
      element("small", caption[2]),
    );
  }

  caption() {
    if (!this.chosen) {
      const hint = this.filter ? "Press n or › to step through the list above. " : "";
      return ["", this.night.summary, `${hint}Wheel or pinch to zoom, and drag to pan.`];
    }
    const place = this.filter.marks.indexOf(this.chosen) + 1;
    return [
      place ? `${place} of ${this.filter.marks.length}. ` : "",
      ...describe(this.night, this.chosen),
    ];
  }

  writeAddress() {
    const [from, to] = [this.view.from, this.view.to].map(time => Number(time.toFixed(2)));
    const address = new URLSearchParams({ record: this.night.name, from, to });
    const place = (this.filter?.marks.indexOf(this.chosen) ?? -1) + 1;
    if (this.filter?.id) address.set("cause", this.filter.id);
    if (place) address.set("mark", place);
    // A notebook's frame has no address of its own.
    if (location.protocol !== "about:") history.replaceState(null, "", `#${address}`);
  }

  async readAddress() {
    const address = new URLSearchParams(location.hash.slice(1));
    const names = [...$("record").options].map(option => option.textContent);
    const index = Math.max(0, names.indexOf(address.get("record")));
    if (this.night?.name !== names[index]) await this.open(index);
    this.useFilter(address.get("cause"));
    this.chosen = this.filter?.marks[address.get("mark") - 1] ?? null;
    const [from, to] = ["from", "to"].map(name => parseFloat(address.get(name)));
    if (Number.isFinite(from))
      this.show(from, Number.isFinite(to) && to > from ? to : from + USUAL_VIEW);
  }
}

function keyEntry(name) {
  const swatch = element("i");
  swatch.style.background = COLOURS[name];
  return element("span", swatch, wordFor(name));
}

async function start(viewer) {
  await viewer.readAddress();
  listenToChart($("chart"), viewer);
  listenToOverview($("overview"), viewer);
  listenToKeys(viewer);
  $("record").disabled = $("record").length < 2;
  $("record").addEventListener("change", async () => {
    await viewer.open($("record").selectedIndex);
    $("chart").focus({ preventScroll: true });
  });
  $("cause").addEventListener("change", () => {
    viewer.useFilter($("cause").value);
    viewer.step(1);
    $("chart").focus({ preventScroll: true });
  });
  addEventListener("hashchange", () => viewer.readAddress());
  new ResizeObserver(() => viewer.pan(0)).observe(document.querySelector("main"));
}

const viewer = new Viewer();
start(viewer).catch(error => {
  $("caption").textContent =
    `This page cannot be shown; it needs a browser of 2023 or later. ${error}`;
  throw error;
});
