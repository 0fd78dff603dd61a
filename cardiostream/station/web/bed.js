// The bed view: one patient's ECG, trends and alerts.

import { acknowledge, openAlert } from "./alert.js";
import { api } from "./api.js";
import { mountCharts } from "./charts.js";
import { $, h, refill, setData, setOptions, setText, toast } from "./dom.js";
import { askDischarge, askPause, editDetails, editLimits } from "./forms.js";
import { alertListing } from "./lists.js";
import { drawPaper, middleOf, secondsAcross } from "./paper.js";
import { Signal } from "./signal.js";
import * as words from "./words.js";

const TRENDS_EVERY_MS = 15000;
const LEAST_TREND_S = 1800;

/** The most urgent alarm, and one button for all that this bed has unanswered. */
function showAlarm(alarm, alerts) {
  const button = $("bed-acknowledge");
  const unanswered = alerts.filter((each) => each.priority !== "advisory" && each.acknowledged == null);
  setText($("bed-alarm-title"), words.alertStanding(alarm));
  setText($("bed-alarm-reason"), alarm.message);
  setText(button, unanswered.length > 1 ? `Acknowledge all ${unanswered.length}` : "Acknowledge");
  button.hidden = !unanswered.length;
  button.onclick = () => acknowledge(unanswered.map(({ id }) => id), button).catch((e) => toast(e.message));
  $("bed-strip").onclick = () => openAlert(alarm.id);
}

export class BedView {
  #patient = null;
  #frame = null;
  #signal = new Signal();
  #frozen = null;
  #middles = new Map();
  #trendsAsked = 0;
  #showCharts = mountCharts($("charts"));
  #history = alertListing($("bed-history"), { ofOnePatient: true });

  constructor() {
    const withPatient = (use) => () => api("GET", ["patients", this.#patient]).then(use).catch((e) => toast(e.message));
    $("bed-limits").onclick = withPatient(editLimits);
    $("bed-discharge").onclick = withPatient(({ tile }) => askDischarge(tile));
    $("bed-details").onclick = withPatient(({ tile, admission, device }) =>
      editDetails(admission ?? { patient: tile.patient, device }, Boolean(admission)),
    );
    $("bed-pause").onclick = withPatient(({ tile }) =>
      tile.paused ? api("DELETE", ["patients", tile.patient, "pause"]) : askPause(tile, this.#frame.max_pause_s),
    );
    $("bed-freeze").onclick = () => this.#freeze(!this.#frozen);
    $("trend-hours").oninput = $("trend-source").oninput = () => this.#loadTrends();
  }

  get wish() {
    return { focus: this.#patient };
  }

  open({ patient }) {
    [this.#patient, this.#signal, this.#trendsAsked] = [patient, new Signal(), -Infinity];
    this.#freeze(false);
    this.#middles.clear();
    // Nothing of the last patient may be seen under this one's name.
    setText($("bed-title"), patient);
    setText($("bed-verdict"), "");
    for (const id of ["bed-now", "bed-actions", "bed-gone"]) $(id).hidden = true;
    this.#showCharts({ minutes: [], blank: "" });
    this.#history.open({ patient });
  }

  show(frame) {
    this.#frame = frame;
    const [tile] = frame.tiles;
    $("bed-gone").hidden = Boolean(tile);
    $("bed-now").hidden = $("bed-actions").hidden = !tile;
    for (const [, trace] of frame.traces ?? []) this.#signal.add(trace);
    if (tile) this.#showTile(tile, frame.status.t);
    if (performance.now() - this.#trendsAsked > TRENDS_EVERY_MS) this.#loadTrends();
    this.#history.show();
  }

  animate(seconds) {
    this.#signal.advance(seconds);
    const [canvas, signal] = [$("bed-paper"), this.#frozen ?? this.#signal];
    const [from, to] = [signal.head - secondsAcross(canvas), signal.head];
    const first = Math.max(0, signal.leads.indexOf($("bed-lead").value));
    const leads = [...signal.leads.slice(first), ...signal.leads.slice(0, first)].slice(0, 2);
    const rows = leads.map((lead) => {
      // The baseline glides, so that one tall beat does not jolt the whole trace.
      const wanted = middleOf(signal, lead, from, to);
      const old = this.#middles.get(lead) ?? wanted;
      this.#middles.set(lead, old + (wanted - old) * Math.min(1, 2 * seconds));
      return { lead, from, to, middle: this.#middles.get(lead) };
    });
    drawPaper(canvas, signal, rows, { gain: Number($("bed-gain").value) });
  }

  #freeze(frozen) {
    const { stretches, beats, head } = this.#signal;
    this.#frozen = frozen ? Object.assign(new Signal(), { stretches: [...stretches], beats, head }) : null;
    $("bed-freeze").classList.toggle("primary", frozen);
    setText($("bed-freeze"), frozen ? "Frozen: go live" : "Freeze");
  }

  #showTile(tile, now) {
    const alarm = words.topAlarm(tile);
    const names = new Set([words.bedName(tile), tile.name, tile.patient].filter(Boolean));
    setText($("bed-title"), [...names].join(" · "));
    setData($("bed-now"), "priority", alarm?.priority);
    $("bed-now").classList.toggle("stale", !words.hasSignal(tile));
    $("bed-alarm").hidden = !alarm;
    if (alarm) showAlarm(alarm, tile.alerts);
    setText($("bed-pause"), tile.paused ? `Resume alarms (${words.countdown(tile.paused.until - now)})` : "Pause alarms");
    setText($("bed-details"), tile.admitted ? "Move" : "Admit");
    $("bed-limits").hidden = !tile.admitted;
    setOptions($("bed-lead"), this.#signal.leads.map((name) => [name, `Lead ${name}`]));
    $("bed-lead").hidden = this.#signal.leads.length < 3;
    const facts = [
      ["bpm", tile.rate ?? "—"],
      ["Rhythm", words.rhythmName(tile)],
      ["Quality", words.QUALITY[tile.quality]],
      ["Forecast", tile.forecast == null ? words.noForecast(tile) || "—" : `level ${tile.forecast} of 3`],
      ...(tile.paused ? [["Paused by", tile.paused.by]] : []),
    ];
    refill($("bed-facts"), facts, () => facts.flatMap(([name, text]) => [h("dt", name), h("dd", text)]));
  }

  async #loadTrends() {
    const asked = (this.#trendsAsked = performance.now());
    const [patient, spanS] = [this.#patient, 3600 * $("trend-hours").value];
    const retrospective = $("trend-source").value === "true";
    const query = { retrospective, limit: spanS / 60 };
    const { trends, failure } = await api("GET", ["patients", patient, "trends"], query).catch((failure) => ({ trends: [], failure }));
    if (asked !== this.#trendsAsked) return;
    const last = trends.at(-1);
    const minutes = trends.filter(({ t }) => t > last.t - spanS);
    const from = last && Math.min(minutes[0].t - 60, last.t - LEAST_TREND_S);
    const silent = last?.no_verdict && last.no_verdict !== "learning";
    const blank = failure ? "Not available" : retrospective && !last ? "None" : silent ? "No verdict" : "Learning";
    this.#showCharts({ minutes, from, to: last?.t, cutoff: this.#frame?.pd2i_cutoff, blank });
    const notes = [
      last && `Up to ${words.dayAndTime(last.t)}`,
      silent && words.noForecast(last, "forecast: "),
      last?.risk_reasons.length && `risk rests on: ${last.risk_reasons.join(", ")}`,
    ];
    setText($("bed-verdict"), notes.filter(Boolean).join(" · "));
  }
}
