import { $, html, percent, rebuild, setText, setValue } from "./dom.js";
import { act } from "./link.js";
import { drawSteps } from "./steps.js";

const taskInputs = () => [...$("tasks").querySelectorAll("input")];
const typedTasks = () => taskInputs().map((input) => input.value);
let focusTask = false;

function save(tasks = typedTasks()) {
  act("form", { tasks, rounds: $("rounds").valueAsNumber, seconds: $("seconds").valueAsNumber, recipe: $("recipe").value });
}

function resize(tasks) {
  focusTask = true;
  save(tasks);
}

$("plan").oninput = () => save();
$("plan").onsubmit = (event) => {
  event.preventDefault();
  act("train");
};
$("add-task").onclick = () => resize([...typedTasks(), ""]);
$("cancel").onclick = () => act("stop");

function taskRow(name, index, count, about) {
  const input = html("input", { class: "grow", "aria-label": `Task ${index + 1}`, maxlength: about.mostLetters, value: name });
  const remove = html("button", { type: "button", "aria-label": `Remove task ${index + 1}` }, "Remove");
  remove.disabled = count <= 2;
  remove.onclick = () => resize(typedTasks().filter((_, other) => other !== index));
  return html("li", { class: "row" }, input, remove);
}

function drawForm({ tasks, rounds, seconds, recipe }, about) {
  rebuild($("tasks"), tasks.length, () => tasks.map((name, index) => taskRow(name, index, tasks.length, about)));
  taskInputs().forEach((input, index) => setValue(input, tasks[index]));
  if (focusTask) taskInputs().at(-1).focus();
  focusTask = false;
  $("add-task").disabled = tasks.length >= about.mostTasks;
  const recipes = Object.keys(about.recipes);
  rebuild($("recipe"), recipes, () => recipes.map((name) => html("option", { value: name }, name)));
  Object.entries({ rounds, seconds, recipe }).forEach(([id, value]) => setValue($(id), value));
  setText($("recipe-about"), about.recipes[recipe]);
  const names = new Set(tasks.map((name) => name.trim()));
  const cued = tasks.length + !names.has(about.rest);
  setText($("duration"), `It takes ${Math.round(cued * rounds * (seconds + about.readySeconds))} s.`);
}

function confusionRows({ classes, columns, confusion }) {
  const cell = (share, right) => {
    const node = html("td", { class: right ? "right" : "" }, percent(share));
    node.style.setProperty("--share", percent(share));
    return node;
  };
  return [
    html("caption", {}, "Each row is a cued task, and shows what was decided."),
    html("tr", {}, html("td", { class: "corner" }), ...columns.map((name) => html("th", { scope: "col" }, name))),
    ...classes.map((name, row) =>
      html("tr", {}, html("th", { scope: "row" }, name), ...confusion[row].map((share, column) => cell(share, columns[column] === name)))),
  ];
}

function outcome(report, inUse) {
  if (report.usable) return inUse ? "" : "Another model is in use.";
  const kept = inUse ? "" : " The model that you had stays in use.";
  return `This training is not clearly better than chance.${kept} Train again, with more rounds or other tasks.`;
}

function drawModels(models, pie) {
  $("shelf").hidden = !models.length;
  const item = ({ name, about }) => {
    const inUse = name === pie?.model;
    const verb = inUse ? "In use" : "Use";
    const button = html("button", { "aria-label": `${verb}: ${name}`, "aria-pressed": inUse }, verb);
    button.onclick = () => act("load", { name });
    return html("li", { class: "row" }, html("p", { class: "grow" }, name, html("br"), html("span", { class: "quiet small" }, about)), button);
  };
  const focused = $("models").contains(document.activeElement);
  if (rebuild($("models"), [models, pie?.model], () => models.map(item)) && focused) {
    $("models").querySelector("[aria-pressed=true]")?.focus();
  }
}

function drawReport(report, pie, about) {
  const inUse = report.name === pie?.model;
  setText($("outcome"), outcome(report, inUse));
  $("outcome").classList.toggle("warning", !report.usable);
  $("next").hidden = !(report.usable && inUse);
  $("use-new").hidden = inUse;
  setText($("use-new"), report.usable ? "Use the new model" : "Use the new model anyway");
  $("use-new").onclick = () => act("load", { name: report.name });
  $("start-by-thought").hidden = !pie?.resume || (inUse && !report.usable);
  setText($("start-how"), `To type with ${inUse ? "it" : "the model in use"} without hands, do each task until it is ticked:`);
  drawSteps($("start-steps"), pie, about.simulated);
  setText($("accuracy"), percent(report.live ? (report.live.answered ?? 0) : report.accuracy));
  setText($("measure"), report.live ? "of held-out cues got their command" : "held-out accuracy");
  const simulated = report.simulated ? " The signal was simulated." : "";
  setText($("verdict"), report.verdict + simulated);
  rebuild($("confusion"), report, () => confusionRows(report));
  const notes = [...report.notes, `Saved ${report.recording} and ${report.model}.`];
  rebuild($("notes"), notes, () => notes.map((note) => html("p", {}, note)));
}

function drawCue(cue, seconds) {
  $("cues").classList.toggle("ready", !cue || cue.ready);
  setText($("cue-phase"), !cue ? "Relax" : cue.ready ? "Get ready" : "Now");
  setText($("cue-task"), cue?.task ?? "Fitting…");
  setText($("cue-instruction"), cue?.instruction ?? "");
  setText($("cue-count"), cue ? `Trial ${cue.number} of ${cue.total}` : "The recording is done.");
  $("cue-progress").value = !cue ? 1 : cue.ready ? 0 : 1 - cue.left / seconds;
  $("cancel").hidden = !cue;
}

export function drawTrain({ form, cue, fitting, report, models, pie }, about) {
  const busy = Boolean(cue || fitting);
  const changed = $("cues").hidden === busy;
  $("cues").hidden = !busy;
  $("setup").hidden = busy;
  $("result").hidden = !report;
  $("advice").hidden = Boolean(report);
  $("sim-advice").hidden = !about.simulated;
  if (busy) drawCue(cue, form.seconds);
  else drawForm(form, about);
  if (models) drawModels(models, pie);
  if (report) drawReport(report, pie, about);
  if (changed) (busy ? $("cues") : report ? $("result") : taskInputs()[0]).focus({ preventScroll: true });
}
