// Fills in the page's words, and sends its controls to the server. All text goes in as text.
window.isac = (() => {
  const byId = (id) => document.getElementById(id);
  const write = (id, text) => {
    const element = byId(id);
    if (element.textContent !== String(text)) element.textContent = text;
  };
  let links = null;
  let state = {};
  let sent = 0;
  let newestAt = performance.now();
  let dragging = false;
  let ended = false;
  let lost = false;
  let closed = false;
  let heardAt = performance.now();
  let picked = 0;
  const SILENCE_MS = 15000; // five of the server's pulses
  const LOADING_MS = 90000;

  function order(...words) {
    if (links && !ended && !lost) links.orders.tags = [++sent, ...words];
  }

  // A line must not break at the hyphens of an option that is to be typed.
  function showAdvice(text) {
    if (byId("advice").textContent === text) return;
    byId("advice").replaceChildren(...text.split(/(--\S+)/).map((part, index) => (
      index % 2 ? Object.assign(document.createElement("span"), { textContent: part }) : part
    )));
  }

  function showRows(id, rows) {
    byId(id).replaceChildren(...rows.map(({ colour, cells, state }) => {
      const row = document.createElement("tr");
      row.className = state ?? "";
      row.style.setProperty("--track", colour);
      for (const cell of cells) row.insertCell().textContent = cell;
      return row;
    }));
  }

  function showLink(link) {
    byId("link-panel").hidden = !link;
    if (!link) return;
    write("modulation", link.modulation);
    byId("link").className = link.failing ? "failing" : "";
    byId("link-figures").replaceChildren(...link.figures.map(([name, value]) => {
      const pair = document.createElement("div");
      pair.appendChild(document.createElement("dt")).textContent = name;
      pair.appendChild(document.createElement("dd")).textContent = value;
      return pair;
    }));
  }

  function showPanels() {
    const panels = byId("page").classList;
    panels.toggle("with-objects", state.objects);
    panels.toggle("no-radio", !state.radio);
    panels.toggle("no-cubes", !state.cubes);
    panels.toggle("site", state.site);
    panels.toggle("on-arcs", Boolean(state.key && !state.key.includes("places")));
    panels.toggle("half-disc", !state.site && !state.key?.includes("walls"));
    for (const entry of byId("key").children) entry.hidden = !state.key?.includes(entry.dataset.for);
    // Once there, these panels stay: one frame without them must not move the figures.
    if (state.breathing) byId("breath-panel").hidden = false;
    if (state.link) panels.add("with-link");
    showLink(state.link ?? (panels.contains("with-link") && { modulation: "not received in this frame", figures: [] }));
    [...byId("strips").children].forEach((strip, index) => { strip.hidden = index >= state.strips; });
  }

  function showPlayhead({ position, length, playing, catching_up }) {
    write("mode", catching_up ? "Replay: tracking up to here" : playing ? "Replay" : "Replay, paused");
    write("play", playing ? "Pause" : "Play");
    write("length", `of 0–${length - 1}`);
    byId("seek").max = byId("goto").max = length - 1;
    if (!dragging) byId("seek").value = position;
    if (document.activeElement !== byId("goto")) byId("goto").value = position;
  }

  // A live page that has stopped getting frames must not look current.
  function showRate() {
    const quietS = (performance.now() - newestAt) / 1000;
    const stalled = !state.replay && quietS > Math.max(3, 3 / (state.framesPerS ?? 1));
    if (ended || lost || state.frame === undefined) return;
    write("rate", state.framesPerS && !stalled ? state.framesPerS.toFixed(state.framesPerS < 1 ? 2 : 1) : "–");
    if (!state.replay) write("mode", stalled ? `No frame for ${Math.round(quietS)} s` : "Live");
  }

  function show() {
    if (!links || ended || lost) return;
    hear();
    const [number, text] = links.status.tags;
    const before = state.frame;
    state = JSON.parse(text);
    if (state.frame !== before) newestAt = performance.now();
    for (const id of ["headline", "note", "frame", "time", "tally", "count", "notes"]) {
      if (id in state) write(id, state[id]);
    }
    byId("note").title = state.note;
    if (state.banner) {
      byId("banner").className = state.banner.level;
      write("flags", state.banner.flags);
      showAdvice(state.banner.advice);
      showRows("rows", state.rows);
      showRows("station-rows", state.stations);
    }
    showPanels();
    if (state.playhead) showPlayhead(state.playhead);
    showRate();
    if (state.ended) end();
    // The receipt waits for the paint. A slow or hidden page so gets fewer frames, never a backlog.
    requestAnimationFrame(() => setTimeout(() => { if (!closed) links.receipt.tags = [number]; }));
  }

  function connect(status, receipt, orders) {
    links = { status, receipt, orders };
    show();
    if (state.frame === undefined && !ended) write("mode", state.replay ? "Replay" : "Live");
    byId("transport").hidden = !state.replay;
    const kept = history.state?.choices; // from before a reload
    [byId("far").value, byId("fast").value] = kept ?? ["", ""];
    byId("static").checked = !(kept?.[2] ?? state.removeStatic);
    picked = kept?.[3] ?? 0;
    order("open");
    if (kept) choose();
  }

  function enable(isOn) {
    for (const control of document.querySelectorAll("footer input, footer button")) control.disabled = !isOn;
  }

  // The last frame's flags and advice stay, since this may be all that is seen of a short run.
  function end() {
    ended = true;
    write("mode", "Ended");
    write("rate", "–");
    if (state.banner?.level === "clear") write("advice", "The run has ended. This is its last frame.");
    if (!state.banner) write("flags", "The run has ended without a frame");
    enable(false);
  }

  function showLost(mode, advice) {
    byId("banner").className = "lost";
    write("mode", mode);
    write("rate", "–");
    write("flags", "Disconnected");
    write("advice", advice);
    enable(false);
  }

  function hear() {
    heardAt = performance.now();
  }

  // A reload gets a new session, which has all that this page has missed.
  async function reconnect() {
    if (ended || lost) return;
    lost = true;
    showLost("Reconnecting", "The connection is lost, and this is the last frame received. Trying again…");
    for (;;) {
      const asked = fetch(`alive${location.search}`, { cache: "no-store", signal: AbortSignal.timeout(5000) });
      const answer = await asked.catch(() => null);
      if (ended) return;
      if (answer?.ok) return location.reload();
      if (answer?.status === 403) return showLost("Replaced", "Another run has this port now. Open the address that it printed.");
      await new Promise((resume) => setTimeout(resume, 1000));
    }
  }

  function disconnect() {
    closed = true;
    reconnect();
  }

  const toggle = () => order(state.playhead?.playing ? "pause" : "play");
  const seek = ({ target }) => { if (target.value !== "") order("seek", Math.round(target.value)); };
  byId("play").onclick = toggle;
  byId("back").onclick = () => order("step", -1);
  byId("forward").onclick = () => order("step", 1);
  byId("seek").oninput = byId("goto").onchange = seek;
  byId("seek").onpointerdown = () => { dragging = true; };
  window.onpointerup = window.onpointercancel = () => { dragging = false; };
  function choose() {
    const choices = [byId("far").value, byId("fast").value, !byId("static").checked, picked];
    history.replaceState({ choices }, "");
    order("choose", ...choices);
  }
  byId("choices").onchange = choose;
  // Not a click: the row may be replaced by the next frame's before the button comes up.
  byId("rows").onpointerdown = ({ target }) => {
    picked = Number(target.closest("tr").cells[0].textContent) || 0;
    choose();
  };
  document.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!state.replay || event.altKey || event.metaKey || event.target.matches("input")) return;
    if (step) order("step", step);
    else if (event.key === " " && !event.target.matches("button")) toggle();
    else return;
    event.preventDefault();
  };
  setInterval(() => {
    showRate();
    if (performance.now() - heardAt > (links ? SILENCE_MS : LOADING_MS)) reconnect();
  }, 1000);

  return { connect, show, hear, disconnect };
})();
