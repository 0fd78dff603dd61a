// The dialogs in which a clinician changes something.

import { api, bedLink } from "./api.js";
import { closeDialog, h, openDialog } from "./dom.js";
import { fullName } from "./words.js";

/** A limit that is not named here is shown under its name in the settings. */
const LIMITS = new Map([
  ["brady_bpm", "Bradycardia, under (bpm)"],
  ["tachy_bpm", "Tachycardia, over (bpm)"],
  ["extreme_brady_bpm", "Extreme brady, under (bpm)"],
  ["extreme_tachy_bpm", "Extreme tachy, over (bpm)"],
  ["vt_bpm", "VT, over (bpm)"],
  ["vt_beats", "VT, at least (beats)"],
  ["asystole_s", "Asystole after (s)"],
  ["vf_s", "VF after (s)"],
  ["pause_s", "Pause from (s)"],
  ["pvc_per_min", "Frequent PVCs, over (a minute)"],
  ["pvc_run_beats", "PVC run, at least (beats)"],
  ["extreme_brady_beats", "Extreme brady for (beats)"],
  ["extreme_tachy_beats", "Extreme tachy for (beats)"],
  ["early_share", "Extreme rates sound at (share)"],
  ["rate_delay_s", "Rate alarms wait (s)"],
  ["rate_margin_bpm", "Rate alarm margin (bpm)"],
  ["repeat_s", "Same episode within (s)"],
  ["lead_off_s", "Lead off after (s)"],
  ["noisy_s", "Noisy signal after (s)"],
]);

const field = (label, properties) => h("label", label, h("input", { autocomplete: "off", ...properties }));

function openForm({ title, note, fields = [], action, wide }, submit) {
  const [error, button] = [h("p.error", { role: "alert" }), h("button.primary", action)];
  const cancel = h("button", { type: "button", onclick: closeDialog }, "Cancel");
  const form = h(
    "form", h("h2", title), note && h("p.muted", note), fields.length > 0 && h("div.fields", fields),
    error, h("div.toolbar", h("span.spacer"), cancel, button),
  );
  form.onsubmit = async (event) => {
    event.preventDefault();
    button.disabled = true;
    try {
      await submit(Object.fromEntries([...new FormData(form)].map(([name, text]) => [name, text.trim()])));
      if (form.isConnected) closeDialog();
    } catch (failure) {
      error.textContent = failure.message;
    }
    button.disabled = false;
  };
  openDialog(form, { wide });
}

/** Admit a patient, or change the details of one who is admitted. */
export function editDetails(known, admitted = false) {
  const labels = { patient: "Patient id", name: "Name", ward: "Ward", bed: "Bed", device: "Device" };
  const fields = Object.entries(labels).map(([name, label]) => {
    const isId = name === "patient";
    return field(label, { name, value: known[name] ?? "", maxLength: 128, required: isId, readOnly: isId && admitted });
  });
  const [title, action] = admitted ? ["Move or rename", "Save"] : ["Admit a patient", "Admit"];
  openForm({ title, fields, action }, async ({ patient, ...details }) => {
    if (admitted) return api("PATCH", ["patients", patient], details);
    await api("POST", ["patients"], { patient, ...details });
    if (known.patient) location.hash = bedLink(patient);
  });
}

export function editLimits({ tile, admission, ward_limits: ward }) {
  const names = new Set([...LIMITS.keys(), ...Object.keys(ward)].filter((name) => name in ward));
  const fields = [...names].map((name) =>
    field(LIMITS.get(name) ?? name, {
      name, type: "number", step: "any", placeholder: ward[name], value: admission.limits[name] ?? "",
    }),
  );
  const note = "An empty field follows the ward's limit, shown in grey.";
  openForm({ title: `Alarm limits · ${fullName(tile)}`, note, fields, action: "Save", wide: true }, (texts) => {
    const own = Object.entries(texts).filter(([, text]) => text !== "");
    return api("PUT", ["patients", tile.patient, "limits"], Object.fromEntries(own.map(([name, text]) => [name, Number(text)])));
  });
}

export function askPause(tile, longestS) {
  const lengths = new Set([60, 120, 300, 600, longestS].filter((seconds) => seconds <= longestS));
  const options = [...lengths].map((s) => new Option(`${Math.round(s / 60)} min`, s, false, s === 120));
  const fields = [h("label", "For", h("select", { name: "seconds" }, options))];
  const note = "Quiets this bed at every station. Its alarms still show, and high alarms still sound.";
  openForm({ title: `Pause alarms · ${fullName(tile)}`, note, fields, action: "Pause" }, ({ seconds }) =>
    api("PUT", ["patients", tile.patient, "pause"], { seconds: Number(seconds) }),
  );
}

export function askDischarge(tile) {
  const note = "Monitoring ends, and the bed and the device become free. The history is kept.";
  openForm({ title: `Discharge ${fullName(tile)}?`, note, action: "Discharge" }, async () => {
    await api("POST", ["patients", tile.patient, "discharge"]);
    location.hash = "";
  });
}
