// Shows the frames that the server sends, and sends back what the controls are set to.
// All drawing, and all escaping of users' text, is done by the server.
"use strict";

const SILENT_MS = 3000;
// A frame may be older than a change, so for this long it leaves the control as it is.
const SETTLE_MS = 1000;

const byId = (id) => document.getElementById(id);
const frames = new EventSource("frames");
let markup = {}, controls = [], run = null, next = null, silence = null;

class Control {
  constructor(row, number) {
    this.number = number;
    this.inputs = [...row.querySelectorAll("input, select")];
    this.alert = row.querySelector("p");
    this.wanted = null;
    this.sending = this.typing = this.held = false;
    this.changedAt = -Infinity;
    for (const input of this.inputs) {
      if (input.type === "text") {
        input.oninput = () => (this.typing = true);
        input.onchange = () => this.send(input.value);
        input.onblur = () => (this.typing = false);
      } else {
        input.oninput = () => this.send(input.value);
        input.onpointerdown = () => (this.held = input.type === "range");
        input.onpointerup = input.onpointercancel = () => (this.held = false);
      }
    }
  }

  // One request at a time: a drag skips the values that it passes meanwhile.
  async send(text) {
    this.typing = false;
    this.display(text);
    this.wanted = text;
    if (this.sending) return;
    this.sending = true;
    while (this.wanted !== null) {
      const body = JSON.stringify({ run, control: this.number, text: this.wanted });
      this.wanted = null;
      try {
        const answer = await fetch("set", { method: "POST", body });
        this.alert.textContent = await answer.text();
        this.changedAt = answer.ok ? performance.now() : -Infinity;
      } catch {
        this.alert.textContent = "The change did not reach the run.";
      }
    }
    this.sending = false;
  }

  follow(text) {
    const busy = this.sending || this.typing || this.held;
    if (!busy && performance.now() > this.changedAt + SETTLE_MS) this.display(text);
  }

  display(text) {
    for (const input of this.inputs) if (input.value !== text) input.value = text;
  }
}

function setState(state, status) {
  document.body.dataset.state = state;
  byId("status").textContent = status;
  for (const input of controls.flatMap((each) => each.inputs)) input.disabled = state === "ended";
}

function show() {
  if (!next) return;
  const frame = next;
  next = null;
  if (frame.run !== run) [markup, run] = [{}, frame.run];
  for (const [id, html] of Object.entries(frame.parts ?? {})) {
    if (markup[id] === html) continue;
    byId(id).innerHTML = markup[id] = html;
    if (id === "controls") {
      controls = [...document.querySelectorAll(".control")].map((row, at) => new Control(row, at));
    }
  }
  controls.forEach((control, at) => {
    if (frame.state === "ended") control.display(frame.values[at]);
    else control.follow(frame.values[at]);
  });
  if (frame.title) byId("title").textContent = frame.title;
  document.title = `${frame.state === "ended" ? "Ended" : "Live"}: ${byId("title").textContent}`;
  setState(frame.state, frame.status);
}

frames.onmessage = (event) => {
  const frame = JSON.parse(event.data);
  if (!next) requestAnimationFrame(show);
  next = frame;
  clearTimeout(silence);
  if (frame.state === "running") {
    silence = setTimeout(setState, SILENT_MS, "silent", "No news from the run: it may be paused");
  } else {
    show(); // A hidden tab gets no animation frames.
  }
  if (frame.last) frames.close();
};

// The browser tries again by itself, in case it was only too slow and has been dropped.
frames.onerror = () => {
  show();
  clearTimeout(silence);
  if (document.body.dataset.state !== "ended") {
    setState("ended", "The run has ended, or cannot be reached. These are its last figures.");
  }
};
