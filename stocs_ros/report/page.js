// Ties the slider and the play button to the view and the charts. `#step=N` in the address opens at that step.

const byId = (id) => document.getElementById(id);
const { scene, charts } = JSON.parse(byId("data").textContent);
const view = new View(byId("view"), scene);
const cursors = charts.map((chart) => drawChart(byId("charts"), chart));
const slider = byId("time"), playButton = byId("play"), lastStep = scene.poses.length - 1;
let player = null;

function showStep(step) {
  slider.value = step;
  view.show(step);
  if (scene.captions.length) byId("clock").value = scene.captions[step];
  for (const moveCursor of cursors) moveCursor(step);
}

function setPlaying(playing) {
  clearInterval(player);
  const advance = () => showStep((slider.valueAsNumber + 1) % (lastStep + 1));
  player = playing ? setInterval(advance, (1000 * scene.playSeconds) / (lastStep + 1)) : null;
  playButton.textContent = playing ? "Pause" : "Play";
}

slider.max = lastStep;
slider.disabled = playButton.disabled = lastStep === 0;
playButton.onclick = () => setPlaying(player === null);
slider.oninput = () => {
  setPlaying(false);
  showStep(slider.valueAsNumber);
};

addKey(byId("key"), scene.toolPaths.length ? "tool, its path and its force" : "finger and its force", scene.colours.finger);
addKey(byId("key"), "contacts and their forces", scene.colours.contact);
if (scene.scatter.length) addKey(byId("key"), "ends of single draws", scene.colours.draw);
if (scene.goal) addKey(byId("key"), "goal", scene.colours.goal);
add(byId("key"), "span", {}, `${scene.flat ? "Drag" : "Drag to turn, shift-drag"} to move, scroll to zoom.`);
showStep(Math.min(lastStep, Number(location.hash.match(/^#step=(\d+)$/)?.[1] ?? 0)));
