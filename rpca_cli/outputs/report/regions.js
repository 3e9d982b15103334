// Turns a drag or some clicks on the map into a flag.
(() => {
  const [map, drawn, flag, copy, clear, copied] =
    ["map", "drawn", "flag", "copy", "clear", "copied"].map(id => document.getElementById(id));
  const { width, height } = map.viewBox.baseVal;
  const LEAST_DRAG = 5;  // pixels of the screen
  let corners = [], isBox = false, press = null;

  function place(event) {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
    const within = (value, most) => Math.min(Math.max(Math.round(value), 0), most);
    return [within(at.x, width), within(at.y, height)];
  }

  function text() {
    const use = document.querySelector("[name=use]:checked").value;
    const xs = corners.map(corner => corner[0]), ys = corners.map(corner => corner[1]);
    const x = Math.min(...xs), y = Math.min(...ys), w = Math.max(...xs) - x, h = Math.max(...ys) - y;
    if (corners.length < 3 || !w || !h) return "";
    return isBox || use === "crop" ? `--${use} ${[x, y, w, h]}` : `--${use} '${corners.join(" ")}'`;
  }

  function show() {
    // A lone corner shows as a dot.
    const [x, y] = corners[0] ?? [], dot = width / 300;
    const shown = corners.length === 1 ? [[x - dot, y], [x, y - dot], [x + dot, y], [x, y + dot]] : corners;
    drawn.setAttribute("points", shown.join(" "));
    flag.value = text();
    copy.disabled = !flag.value;
    copied.textContent = "";
  }

  map.addEventListener("pointerdown", event => {
    if (event.button) return;
    press = { x: event.clientX, y: event.clientY, at: place(event), dragged: false };
    map.setPointerCapture(event.pointerId);
  });
  map.addEventListener("pointermove", event => {
    if (!press) return;
    press.dragged ||= Math.hypot(event.clientX - press.x, event.clientY - press.y) >= LEAST_DRAG;
    if (!press.dragged) return;
    const [a, b] = press.at, [c, d] = place(event);
    [corners, isBox] = [[[a, b], [c, b], [c, d], [a, d]], true];
    show();
  });
  map.addEventListener("pointerup", () => {
    if (press && !press.dragged) [corners, isBox] = [[...(isBox ? [] : corners), press.at], false];
    press = null;
    show();
  });
  map.addEventListener("pointercancel", () => { press = null; });
  document.querySelectorAll("[name=use]").forEach(choice => choice.addEventListener("change", show));
  clear.addEventListener("click", () => { corners = []; show(); });
  copy.addEventListener("click", async () => {
    flag.select();
    try {
      await navigator.clipboard.writeText(flag.value);
      copied.textContent = "Copied";
    } catch {  // A page served over plain HTTP has no clipboard.
      copied.textContent = document.execCommand("copy") ? "Copied" : "Press Ctrl+C";
    }
  });
  show();
})();
