// The sequence that ends a pause, with how far the person has come.

import { html, rebuild } from "./dom.js";

const SHOWN = 4; // steps at a time, so that a long sequence leaves room for the text

// On the simulator, a task is shown with the number key that has the person do it.
export const numbered = (task, index, simulated) => (simulated ? `${index + 1}\u00a0${task}` : task);

export function drawSteps(list, pie, simulated) {
  const { steps, done } = pie?.resume ?? { steps: [] };
  const first = Math.max(0, Math.min(done - 1, steps.length - SHOWN));
  const item = (index, place) => {
    const task = numbered(pie.classes[index], index, simulated);
    if (first + place < done) return html("li", { class: "done" }, `✓ ${task}`);
    return html("li", first + place === done ? { "aria-current": "step" } : {}, task);
  };
  const unseen = steps.length - first - SHOWN;
  const tail = unseen > 0 ? [html("li", { class: "unseen" }, `and ${unseen} more`)] : [];
  rebuild(list, [steps, done, pie?.classes], () => [...steps.slice(first, first + SHOWN).map(item), ...tail]);
}
