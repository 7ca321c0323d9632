// The slider and the buttons that move the time.

import { byId } from "./dom.js";

const PLAY = { whole: 20000, quickest: 80, slowest: 700 };
/** The ms for which time stands still after a press in the panel, until its click has come. */
const AFTER_A_PRESS = 300;

/** Each step redraws the panel, and a button that is redrawn while it is held is never clicked. */
function watchForPresses(panel) {
  let heldUntil = 0;
  for (const type of ["pointerdown", "keydown"]) {
    panel.addEventListener(type, () => {
      heldUntil = Infinity;
    });
  }
  for (const type of ["pointerup", "pointercancel", "keyup", "blur"]) {
    addEventListener(type, () => {
      heldUntil = Math.min(heldUntil, performance.now() + AFTER_A_PRESS);
    });
  }
  return () => performance.now() < heldUntil;
}

/** `goTo` is told of each step. Returns a function that pauses. */
export function makePlayer({ timeline }, goTo) {
  if (!timeline) return () => {};
  const [slider, button, last] = [byId("slider"), byId("play"), timeline.steps.length - 1];
  const pace = Math.min(Math.max(PLAY.whole / last, PLAY.quickest), PLAY.slowest);
  const isHeld = watchForPresses(byId("details"));
  let timer = null;
  const pause = () => {
    clearTimeout(timer);
    timer = null;
    button.textContent = "Play";
  };
  const play = (step) => {
    if (!isHeld()) goTo(step);
    if (slider.valueAsNumber === last) return pause();
    timer = setTimeout(() => play(slider.valueAsNumber + 1), pace);
    button.textContent = "Pause";
  };
  const jump = (step) => {
    pause();
    goTo(Math.min(Math.max(step, 0), last));
  };
  byId("player").hidden = false;
  slider.max = last;
  slider.addEventListener("input", () => jump(slider.valueAsNumber));
  byId("earlier").addEventListener("click", () => jump(slider.valueAsNumber - 1));
  byId("later").addEventListener("click", () => jump(slider.valueAsNumber + 1));
  button.addEventListener("click", () => {
    if (timer) return pause();
    if (slider.valueAsNumber === last) goTo(0);
    play(slider.valueAsNumber);
  });
  return pause;
}
