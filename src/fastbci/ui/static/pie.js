import { $, html, rebuild, setText, setValue, svg } from "./dom.js";
import { act } from "./link.js";
import { HUB, LEGEND, slice } from "./slices.js";
import { drawSteps, numbered } from "./steps.js";

const FLASH_MS = 350;
const MARGIN = 6; // round the pie and its names, in the units of its view box

let running = false;
let counted;

function drawSlices(pie, simulated) {
  const { classes, slices: words, typing } = pie;
  $("pie").classList.toggle("simulated", simulated);
  const slices = () => classes.map((task, index) => {
    const group = slice(numbered(task, index, simulated), words[index], typing, index, classes.length);
    if (simulated) group.onclick = () => act("think", { index });
    return group;
  });
  if (rebuild($("pie"), [classes, words, typing], () => [...slices(), svg("circle", { class: "hub", r: HUB })])) {
    // The names lie outside the circle, so the view is fitted to whatever room they take.
    const { x, y, width, height } = $("pie").getBBox();
    $("pie").setAttribute("viewBox", `${x - MARGIN} ${y - MARGIN} ${width + 2 * MARGIN} ${height + 2 * MARGIN}`);
  }
  const groups = $("pie").children;
  pie.bars.forEach((length, index) => {
    groups[index].querySelector(".bar").style.transform = `scaleY(${length})`;
    groups[index].classList.toggle("wished", pie.wishes[0] === index);
  });
  if (pie.count > counted) {
    const picked = groups[pie.newest];
    picked.classList.add("picked");
    setTimeout(() => picked.classList.remove("picked"), FLASH_MS);
  }
  counted = pie.count;
}

function status(pie, simulated) {
  if (pie.problem) return `${pie.problem} Selections have stopped.`;
  if (pie.resume) return "Paused. To resume, select in turn:";
  if (!pie.running) return "Stopped. Press Start to select again, or Pause to let the person resume.";
  if (simulated && !pie.wishes.length) return `The simulated person rests. Press 1 to ${pie.classes.length} to give a task.`;
  if (simulated) {
    const [now, ...later] = pie.wishes;
    const then = later.length ? ` Then: ${later.map((index) => index + 1).join(" ")}` : "";
    return `The simulated person is doing “${pie.classes[now]}”.${then}`;
  }
  return pie.waiting ? "Choose your next slice…" : "Do a slice's task until its bar reaches it.";
}

function drawRobot(pie, { move, x, y, heading }, about) {
  $("body").style.transform = `translate(${100 * x}px, ${100 * y}px) rotate(${heading}deg)`;
  setText($("move"), move);
  rebuild($("moves"), pie.classes, () => pie.classes.map((task, index) => {
    const select = html("select", {}, ...about.moves.map((name) => html("option", {}, name)));
    select.onchange = () => act("assign", { index, move: select.value });
    return html("label", {}, task, select);
  }));
  $("moves").querySelectorAll("select").forEach((select, index) => setValue(select, pie.moves[index]));
}

export function drawPie({ screen, pie, robot, pace }, about) {
  running = pie.running;
  for (const id of ["menu", "keyboard", "robot"]) $(id).hidden = id !== screen;
  drawSlices(pie, about.simulated);
  drawSteps($("steps"), pie, about.simulated);
  setText($("caveat"), pie.caveat);
  setText($("status"), status(pie, about.simulated));
  $("status").classList.toggle("problem", Boolean(pie.problem));
  rebuild($("toggle"), running, () => (running ? ["Stop ", html("kbd", {}, "Esc")] : ["Start"]));
  $("toggle").classList.toggle("primary", !running);
  $("take-pause").hidden = Boolean(pie.resume);
  $("dwell-field").hidden = !pie.dwells;
  setValue($("dwell"), pace.dwell);
  setValue($("pause"), pace.pause);
  setText($("sending"), about.sending.length ? `Selections go to: ${about.sending.join(", ")}.` : "Selections stay on this page.");

  rebuild($("history"), [pie.count, pie.history], () => pie.history.map((name) => html("li", {}, name)));
  if (rebuild($("typed"), [screen, pie.text], () => [pie.text])) $("typed").scrollTop = $("typed").scrollHeight;
  $("undo").hidden = !pie.undoable;
  const explained = Object.entries(LEGEND).filter(([key]) => pie.typing && pie.slices.flat().includes(key));
  rebuild($("legend"), explained, () => explained.map(([, [symbol, meaning]]) => html("span", {}, html("b", {}, symbol), ` ${meaning}`)));
  if (screen === "robot") drawRobot(pie, robot, about);
}

$("toggle").onclick = () => {
  act(running ? "stop" : "start");
  $("pie").focus(); // A space that the keyboard types into this window must not press the button again.
};
for (const [id, action] of Object.entries({ clear: "clear", undo: "undo", "take-pause": "pause" })) {
  $(id).onclick = () => {
    act(action);
    $("pie").focus();
  };
}
for (const id of ["dwell", "pause"]) {
  $(id).onchange = () => act("pace", { dwell: $("dwell").valueAsNumber, pause: $("pause").valueAsNumber });
}
