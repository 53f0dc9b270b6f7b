// The buttons that disturb a demonstration's models.

import { get, send } from "./api.js";
import { byId, el, show } from "./dom.js";

async function play({ name, label }) {
  const outcome = await send("POST", `demo/${name}`).then(
    () => "done",
    (error) => error.message,
  );
  show("played", `${label}: ${outcome}`);
}

export async function offerScenes() {
  const scenes = await get("demo");
  for (const button of byId("demo").querySelectorAll("button")) button.remove();
  for (const scene of scenes) {
    const button = el("button", scene.label);
    button.addEventListener("click", () => play(scene));
    byId("played").before(button);
  }
  byId("demo").hidden = !scenes.length;
}
