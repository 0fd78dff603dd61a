// The list of alarms, which stays in sight in every view.

import { acknowledge, openAlert, priorityBadge } from "./alert.js";
import { $, KeyedList, h, refill, setText, toast } from "./dom.js";
import * as words from "./words.js";

const PRIORITIES = ["high", "medium", "technical"];

class Entry {
  constructor({ alert }) {
    this.title = h("b.clip");
    this.where = h("span.clip");
    this.reason = h("span.reason");
    const details = [this.title, h("time", words.clock(alert.raised)), this.where, this.reason];
    this.button = h("button.acknowledge.clinical", "Acknowledge");
    this.button.onclick = () => acknowledge([alert.id], this.button).catch((e) => toast(e.message));
    const open = h("button.open", { onclick: () => openAlert(alert.id) }, details);
    this.element = h("li.alarm", open, this.button);
    Object.assign(this.element.dataset, { priority: alert.priority, patient: alert.patient });
  }

  update(entry) {
    const { alert } = entry;
    const answered = alert.acknowledged != null;
    const by = `Acknowledged by ${alert.acknowledged_by ?? "another program"}`;
    setText(this.title, words.alertStanding(alert));
    setText(this.where, words.fullName(entry));
    setText(this.reason, answered ? by : alert.message);
    this.element.classList.toggle("unanswered", !answered);
    this.button.hidden = answered || alert.priority === "advisory";
  }
}

const [alarmList, advisoryList] = ["alarm-list", "advisory-list"].map(
  (id) => new KeyedList($(id), ({ alert }) => alert.id, (entry) => new Entry(entry)),
);

export function showAlarms({ alarms, counts, elsewhere, to_review: toReview }, trusted) {
  const advisories = alarms.filter(({ alert }) => alert.priority === "advisory");
  alarmList.show(alarms.filter(({ alert }) => alert.priority !== "advisory"));
  advisoryList.show(advisories);
  $("advisory-title").hidden = !advisories.length;
  $("no-alarms").hidden = alarms.length > advisories.length;
  setText($("no-alarms"), trusted ? "No alarms." : "Not known.");
  refill($("counts"), counts, () =>
    PRIORITIES.filter((each) => counts[each]).map((each) => priorityBadge(each, `${counts[each]} ${each}`)),
  );
  const unlisted = Object.values(counts).reduce((a, b) => a + b, 0) - alarms.length;
  setText($("more"), unlisted ? `${unlisted} more, of less urgency` : "");
  $("to-review").hidden = !toReview;
  setText($("to-review"), `High alerts in stored recordings to review: ${toReview}`);
  $("elsewhere").hidden = !elsewhere;
  setText($("elsewhere"), `Unanswered high alarms in other wards: ${elsewhere}`);
}
