// The ward view: a tile for each bed, always in the same place.

import { bedLink } from "./api.js";
import { $, KeyedList, h, setData, setText } from "./dom.js";
import { editDetails } from "./forms.js";
import { Sweep } from "./sweep.js";
import * as words from "./words.js";

const GAP = 6;
const [LEAST_WIDTH, LEAST_HEIGHT, MOST_HEIGHT, BEST_SHAPE] = [146, 58, 300, 2.6];

class Tile {
  constructor({ patient }) {
    const canvas = h("canvas");
    this.sweep = new Sweep(canvas);
    this.parts = {
      bed: h("b.clip"), name: h("span.name.clip"), verdict: h("span"), rate: h("b"),
      notice: h("span.notice"), what: h("span.what.clip"), paused: h("span.paused"),
      quality: h("span.quality"),
    };
    const { bed, name, verdict, rate, notice, what, paused, quality } = this.parts;
    this.pips = [h("i"), h("i"), h("i")];
    this.forecast = h("span.forecast", verdict, this.pips);
    this.element = h(
      "a.tile", { href: bedLink(patient) },
      h("div.head", bed, name, this.forecast), canvas, notice,
      h("div.rate", rate, h("small", "bpm")), h("div.foot", what, paused, quality),
    );
    this.element.dataset.patient = patient;
  }

  update({ tile, now }) {
    const alarm = words.topAlarm(tile);
    const others = tile.alerts.filter((alert) => alert.priority !== "advisory").length - 1;
    const silence = tile.heard ? ` for ${words.duration(now - tile.heard)}` : "";
    const notices = { no_signal: `No signal${silence}`, beats_only: "No waveform", lead_off: "Lead off" };
    const texts = {
      bed: words.bedName(tile),
      name: words.personName(tile),
      verdict: tile.forecast == null ? words.noForecast(tile, "forecast: ") : "forecast",
      rate: tile.rate ?? "—",
      notice: notices[tile.quality] ?? "",
      what: alarm ? words.alertStanding(alarm) + (others ? ` +${others}` : "") : words.rhythmName(tile),
      paused: tile.paused ? `Paused ${words.countdown(tile.paused.until - now)}` : "",
      quality: tile.quality in notices ? "" : words.QUALITY[tile.quality],
    };
    for (const [name, text] of Object.entries(texts)) setText(this.parts[name], text);
    this.parts.quality.classList.toggle("good", tile.quality === "good");
    this.element.classList.toggle("calm", !alarm && !tile.paused && tile.quality === "good" && tile.rhythm === "regular");
    setData(this.element, "priority", alarm?.priority);
    this.element.classList.toggle("unanswered", Boolean(alarm) && alarm.acknowledged == null);
    this.element.classList.toggle("stale", !words.hasSignal(tile));
    setData(this.forecast, "level", tile.forecast);
    this.forecast.title = `Advisory forecast: ${tile.forecast == null ? words.noForecast(tile) || "none" : `level ${tile.forecast} of 3`}`;
    this.pips.forEach((pip, index) => pip.classList.toggle("lit", index < tile.forecast));
  }
}

export class WardView {
  #page = 0;
  #tiles = new KeyedList($("tiles"), ({ tile }) => tile.patient, ({ tile }) => new Tile(tile));

  /** `onChange` is called when the view asks for other beds. */
  constructor(onChange) {
    const turnTo = (page) => {
      this.#page = page;
      onChange();
    };
    for (const id of ["search", "alarming", "page-size"]) $(id).oninput = () => turnTo(0);
    $("previous").onclick = () => turnTo(Math.max(0, this.#page - 1));
    $("next").onclick = () => turnTo(this.#page + 1);
    $("admit").onclick = () => editDetails({ ward: $("ward-choice").value });
    new ResizeObserver(() => this.#layOut()).observe($("tiles"));
  }

  get wish() {
    const [search, alarming] = [$("search").value, $("alarming").checked];
    return { search, alarming, page: this.#page, size: Number($("page-size").value) };
  }

  open() {
    this.#tiles.show([]);
  }

  show({ tiles, traces = [], total, page, status }) {
    const { size, search, alarming } = this.wish;
    const before = this.#tiles.views.size;
    this.#page = page;
    this.#tiles.show(tiles.map((tile) => ({ tile, now: status.t })));
    for (const [patient, trace] of traces) this.#tiles.views.get(patient).sweep.signal.add(trace);
    if (tiles.length !== before) this.#layOut();
    const range = total > size ? `${page * size + 1}–${page * size + tiles.length} of ` : "";
    setText($("shown"), `${range}${total.toLocaleString()} ${total === 1 ? "bed" : "beds"}`);
    Object.assign($("previous"), { hidden: total <= size, disabled: page === 0 });
    Object.assign($("next"), { hidden: total <= size, disabled: (page + 1) * size >= total });
    $("page-size").hidden = total <= 12;
    $("no-beds").hidden = total > 0;
    const none = "No beds yet. A bed appears when its device sends, or its patient is admitted.";
    setText($("no-beds"), search || alarming ? "No bed matches." : none);
  }

  animate(seconds) {
    for (const tile of this.#tiles.views.values()) tile.sweep.frame(seconds);
  }

  /** The number of columns that gives the largest tiles of a good shape, all on screen if it can. */
  #layOut() {
    const grid = $("tiles");
    const [width, height] = [grid.offsetWidth + GAP, grid.offsetHeight + GAP];
    const count = Math.max(this.#tiles.views.size, 1);
    const rowHeight = (columns) => height / Math.ceil(count / columns) - GAP;
    const size = (columns) => Math.min((width / columns - GAP) / BEST_SHAPE, rowHeight(columns));
    let best = 1;
    for (let columns = 2; width / columns - GAP >= LEAST_WIDTH; columns++) {
      if (size(columns) > size(best) || rowHeight(best) < LEAST_HEIGHT) best = columns;
    }
    const row = Math.min(Math.max(Math.floor(rowHeight(best)), LEAST_HEIGHT), MOST_HEIGHT);
    grid.style.setProperty("--columns", best);
    grid.style.setProperty("--row", `${row}px`);
  }
}
